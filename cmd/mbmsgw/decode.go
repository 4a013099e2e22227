package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"mbmsgw/internal/tools/decode"
	"mbmsgw/mbms"
)

// maxHexInput holds the largest UDP payload, however its digits are set out.
const maxHexInput = 1 << 20

func runDecode(flags *flag.FlagSet, args []string, std streams) error {
	asJSON := flags.Bool("json", false, "print JSON, one object a line")
	capture := flags.String("pcap", "", "read a pcap or pcapng `FILE`")
	var keys []mbms.Key
	keysFlag(flags, &keys, "to read SRTCP with")
	words, err := parse(flags, args)
	if err != nil {
		return err
	}
	format := decode.Text
	if *asJSON {
		format = decode.JSON
	}

	switch hex := strings.Join(words, " "); {
	case (len(words) == 0) == (*capture == ""):
		return usageError("give either one packet in hex, or --pcap FILE")
	case *capture == "-":
		return decode.Capture(std.out, std.in, format, keys...)
	case *capture != "":
		f, err := os.Open(*capture)
		if err != nil {
			return err
		}
		defer f.Close()
		return decode.Capture(std.out, f, format, keys...)
	case hex == "-":
		text, err := io.ReadAll(io.LimitReader(std.in, maxHexInput+1))
		if err != nil {
			return err
		}
		if len(text) > maxHexInput {
			return fmt.Errorf("the input is longer than %d bytes: give one packet, or use --pcap", maxHexInput)
		}
		return decode.Hex(std.out, string(text), format, keys...)
	default:
		return decode.Hex(std.out, hex, format, keys...)
	}
}

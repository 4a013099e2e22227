package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"mbmsgw/internal/tools/decode"
	"mbmsgw/mbms"
)

// maxHexInput is the most that decode reads from standard input as hex. It is enough for the largest
// UDP payload, with generous spacing between the digits.
const maxHexInput = 1 << 20

func defineDecode(flags *flag.FlagSet) action {
	asJSON := flags.Bool("json", false, "print JSON, one object a line")
	capture := flags.String("pcap", "", "read a pcap or pcapng `FILE`")
	var keys []mbms.Key
	keysFlag(flags, &keys, "to read SRTCP with")

	return func(cmd *cobra.Command, words []string) error {
		format := decode.Text
		if *asJSON {
			format = decode.JSON
		}

		switch hex := strings.Join(words, " "); {
		case (len(words) == 0) == (*capture == ""):
			return usageError("give either one packet in hex, or --pcap FILE")
		case *capture == "-":
			return decode.Capture(cmd.OutOrStdout(), cmd.InOrStdin(), format, keys...)
		case *capture != "":
			f, err := os.Open(*capture)
			if err != nil {
				return err
			}
			defer f.Close()
			return decode.Capture(cmd.OutOrStdout(), f, format, keys...)
		case hex == "-":
			text, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), maxHexInput+1))
			if err != nil {
				return err
			}
			if len(text) > maxHexInput {
				return fmt.Errorf("the input is longer than %d bytes: give one packet, or use --pcap", maxHexInput)
			}
			return decode.Hex(cmd.OutOrStdout(), string(text), format, keys...)
		default:
			return decode.Hex(cmd.OutOrStdout(), hex, format, keys...)
		}
	}
}

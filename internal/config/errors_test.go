package config_test

import (
	"fmt"
	"strings"
	"testing"

	"mbmsgw/internal/config"
)

// bearer is valid, and stands on lines 2 to 6 after least.
const bearer = `bearers:
  - tmgi: 00000100f110
    interface: lo
    general_purpose: 239.10.0.1:20000
    subchannels: {groups: 239.10.1.0/24, media_port: 20002, floor_port: 20004}
`

// TestRefusals gives, for each file, how every line of its error begins.
func TestRefusals(t *testing.T) {
	changed := func(old, replacement string) string { return least + strings.Replace(bearer, old, replacement, 1) }
	second := func(tmgi, generalPurpose, subchannels string) string {
		return least + bearer + fmt.Sprintf("  - tmgi: %s\n    interface: lo\n    general_purpose: %s\n    subchannels: {%s}\n", tmgi, generalPurpose, subchannels)
	}
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 8; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 8))
	}

	for _, c := range []struct{ name, text, want string }{
		{"empty", "# nothing\n", "1: there are no settings"},
		{"not keys", "- a\n", "1: the document is a list"},
		{"too large", strings.Repeat("#", config.MaxFileSize+1), "1: the file is larger than 8MiB"},
		{"code page", least + "# caf\xe9\n", "2: the text is neither UTF-8 nor UTF-16: save it as UTF-8"},
		{"tab", least + "timers:\n\tt15: 1s\n", "3: the line is indented with a tab"},
		{"no-break space", least + "workers:\u00a01\n", "2: the line has a no-break space"},
		{"indentation", changed("    general", "   general"), "5: the YAML is wrong"},
		{"open bracket", least + "workers: 1\nlog: {level: info\nfastpath: on\n", "3: the YAML is wrong"},
		{"unknown alias", least + "log: {}\nworkers: *n\n", "3: the YAML is wrong"},
		{"bare IPv6", changed("239.10.0.1", "[ff3e::1]"), "5: the YAML is wrong (did not find expected key): put an IPv6 endpoint in quotes"},
		{"second document", least + "---\nworkers: 1\n", "2: a second YAML document starts here"},
		{"alias bomb", bomb, "1: there are more than 1048576 values"},
		{"alias loop", "a: &a [*a]\n", "1: values are nested more than 16 deep"},
		{"merge", least + "log: {<<: {level: info}}\n", "2: merging with << is not supported"},
		{"repeated key", least + "workers: 1\nworkers: 2\n", "3: workers: is repeated (first on line 2): keep one"},
		{"misspelt key", changed("tmgi", "tgmi"), `3: bearers[0].tgmi: is not a known key: did you mean "tmgi"?`},
		{"foreign key", least + "log: {colour: true}\n", "2: log.colour: is not a known key: remove it, or use level or format"},
		{"a secret without its space", least + "log: {key:000102030405060708090a0b0c0d0e0f}\n", `2: log."key:…": is not a known key`},
		{"key with an escape", least + `"\e[2J": 1`, `2: "\x1b[2J": is not a known key`},
		{"missing section", "workers: 1\n", "1: unicast: is missing: give"},
		{"missing key", changed("    interface: lo\n", ""), "3: bearers[0].interface: is missing: give"},
		{"no value", least + "api:\n  token_file:\n", "3: api.token_file: has no value"},
		{"wrong kind", least + "bearers: {tmgi: 1}\n", "2: bearers: is a set of keys: give a list"},
		{"no unit", least + "timers: {t16: 500}\n", `2: timers.t16: "500" has no unit: add ms or s`},
		{"short timer", least + "timers: {t17: 0s}\n", `2: timers.t17: "0s" is out of range: use 1ms to 24h`},
		{"octal", changed("lo\n", "lo\n    ttl: 010\n"), `5: bearers[0].ttl: "010" could be octal or decimal`},
		{"size", least + "buffers: {receive: 8MB, send: 64KiB}\n", `2: buffers.receive: "8MB" is not a size` + "\n2: buffers.send: 64KiB is out of range: use 256KiB to 512MiB"},
		{"ports", strings.Replace(least, "}}", "}, ports: 3000-2000}", 1), `1: unicast.ports: "3000-2000" is not a range of ports`},
		{"wildcard", strings.Replace(least, "127.0.0.1", "0.0.0.0", 1), "1: unicast.controlling.address: 0.0.0.0 cannot be sent from"},
		{"open API", least + "api: {listen: 0.0.0.0:8380}\n", "2: api.listen: 0.0.0.0:8380 would let other hosts control the gateway: set api.token_file"},
		{"half of TLS", least + "api: {tls: {cert_file: a}}\n", "2: api.tls.key_file: is missing"},
		{"short TMGI", changed("00000100f110", "100f110"), `3: bearers[0].tmgi: "100f110" is not a TMGI`},
		{"unicast groups", changed("239.10.1.0/24", "10.0.0.0/24"), "6: bearers[0].subchannels.groups: 10.0.0.0/24 is not multicast"},
		{"wide groups", changed("239.10.1.0/24", "224.0.0.0/3"), "6: bearers[0].subchannels.groups: 224.0.0.0/3 is not multicast"},
		{"host bits", changed("1.0/24", "1.5/24"), "6: bearers[0].subchannels.groups: 239.10.1.5/24 has bits set beyond its length: write 239.10.1.0/24"},
		{"two versions", changed("lo\n", "lo\n    source: ::1\n"), "5: bearers[0].source: ::1 is not of the same IP version"},
		{"m-line without a port", changed("floor_port: 20004", "floor_mline: 2"), "6: bearers[0].subchannels.floor_mline: is 2, but floor control shares the media port"},
		{"port without an m-line", changed("20004", "20004, floor_mline: 0"), "6: bearers[0].subchannels.floor_mline: 0 puts floor control on the media port"},
		{"one m-line", changed("20004", "20004, audio_mline: 2"), "6: bearers[0].subchannels.floor_mline: is 2, as is audio_mline"},
		{"general purpose in its own range", changed("0.1:20000", "1.9:20004"), "5: bearers[0].general_purpose: 239.10.1.9:20004 is also one of the subchannels 239.10.1.0/24 on line 6"},
		{"general purpose in a later range", second("000002", "239.10.0.2:20000", "groups: 239.10.0.0/24, media_port: 20000"),
			"5: bearers[0].general_purpose: 239.10.0.1:20000 is also one of\n9: bearers[1].general_purpose: 239.10.0.2:20000 is also one of"},
		{"overlap", second("000002", "239.10.0.2:20000", "groups: 239.10.1.128/25, media_port: 20004"),
			"10: bearers[1].subchannels.groups: 239.10.1.128/25 overlaps 239.10.1.0/24 on line 6, and both use port 20004"},
		{"overlap on other ports", second("000002", "239.10.0.2:20000", "groups: 239.10.1.0/24, media_port: 20006"), ""},
		{"one TMGI twice", second("00000100F110", "239.10.0.2:20000", "groups: 239.10.2.0/24, media_port: 20002"), "7: bearers[1].tmgi: 00000100f110 is also the bearer on line 3"},
		{"hidden dialect", least + "controlling_functions:\n  - address: 10.0.0.0/8\n  - address: 10.0.0.1\n", "4: controlling_functions[1].address: 10.0.0.1/32 would never match"},
		{"one id twice", least + "sessions:\n  - id: a\n  - id: a\n", `4: sessions[1].id: "a" is also the id on line 3`},
		{"forwarding without a fast path", least + "fastpath: off\nfastpath_forward: on\n", "3: fastpath_forward: it is on while fastpath is off"},
		{"several at once", least + "workers: 0\nfastpath: true\ntimers: {c17: 0}\n",
			"2: workers: 0 is out of range: use 1 to 256\n3: fastpath: \"true\" is not a choice here: use auto, on or off\n4: timers.c17: 0 is out of range"},
		{"a name without mb2", changed("tmgi: 00000100f110", "name: city\n    source: 192.0.2.1\n    service_areas: [1]\n    bitrate_kbps: 50"),
			"3: bearers[0].name: is for a bearer that a BM-SC hands out\n6: bearers[0].bitrate_kbps: 50 is too little for one talker, who takes 56"},
		{"mb2", least + "mb2:\n  origin_host: a b\n  peers: [{address: bmsc}]\n",
			"2: mb2.origin_realm: is missing\n3: mb2.origin_host: \"a b\" is not a domain name\n4: mb2.peers[0].address: \"bmsc\" is not a host and port"},
		{"incomplete", least + bearer + "    tunnel: 192.0.2.9:40000\nstate_dir: /x\nng: {listen: a}\nsessions:\n  - id: a\n    role: controlling\n    legs:\n      - {id: b, user: sip:b, client: {key: {id: 1}}}\n",
			"3: bearers[0].source: is missing: \n9: ng.listen: \"a\" is not an IP address and port\n" +
				"14: sessions[0].legs[0].client.key: a key's id is 8 hex digits"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := config.Parse("gw.yaml", []byte(c.text))
			if err == nil || c.want == "" {
				if err != nil || c.want != "" {
					t.Fatalf("got %v, want %q", err, c.want)
				}
				return
			}
			got, want := strings.Split(err.Error(), "\n"), strings.Split(c.want, "\n")
			for i := range want {
				if len(got) != len(want) || !strings.HasPrefix(got[i], "gw.yaml:"+want[i]) {
					t.Fatalf("got:\n%v\nwant:\n%s", err, c.want)
				}
			}
		})
	}
}

func TestLongListOfProblemsIsCut(t *testing.T) {
	_, err := config.Parse("gw.yaml", []byte(least+"sessions:\n"+strings.Repeat("  - {}\n", 60)))
	if got := fmt.Sprint(err); strings.Count(got, "\n") != 50 || !strings.Contains(got, "gw.yaml:53: 10 more from here on") {
		t.Errorf("got:\n%s", got)
	}
}

package e2e

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"mbmsgw/internal/testenv"
)

// dropPrivileges makes the command run as nobody, where there is such a user.
func dropPrivileges(attr *syscall.SysProcAttr) {
	if mapping, _ := os.ReadFile("/proc/self/uid_map"); strings.Contains(string(mapping), "4294967295") {
		attr.Credential = &syscall.Credential{Uid: 65534, Gid: 65534}
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	if !testenv.Isolated(t) {
		return
	}
	for _, flags := range []string{"", "--bmsc --protect"} {
		demo := command(t, strings.Fields("demo "+flags)...)
		dropPrivileges(demo.SysProcAttr)
		out, err := demo.CombinedOutput()
		if err != nil {
			t.Fatalf("%v:\n%s", err, out)
		}
		for _, want := range []string{"Map Group To Bearer", "joins late", "not-listening", "Unmap Group To Bearer", "missing          0", "Every client got every packet"} {
			if !strings.Contains(string(out), want) {
				t.Errorf("%q is not in:\n%s", want, out)
			}
		}
	}
}

func TestBadConfigurationNamesKeyLineAndCure(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	good := newLab(t, ipv4).config("")
	for _, test := range []struct {
		old, new string
		want     []string
	}{
		{"ttl: 7", "tll: 7", []string{":10", "tll", "ttl"}},
		{"ttl: 7", "ttl: 700", []string{":10", "bearers[0].ttl", "255"}},
		{"interface: mb0", "interface: mb0\n    source: 198.18.2.9", []string{":10", "bearers[0].source", "this host"}},
		{`client: {address: "198.18.0.2"}`, `client: {address: "198.18.0.9"}`, []string{":5", "unicast.client.address", "this host"}},
	} {
		out, err := command(t, "serve", "--config", writeFile(t, "bad.yaml", strings.Replace(good, test.old, test.new, 1))).CombinedOutput()
		for _, want := range test.want {
			if err == nil || !strings.Contains(string(out), want) {
				t.Errorf("%s: exit %v, and no %q in: %s", test.new, err, want, out)
			}
		}
	}
}

// completers are scripts that load mbmsgw's completion into a shell, and print what the shell
// offers for the command line in $LINE.
var completers = map[string]string{
	"bash": `source <(mbmsgw completion bash)
		read -ra COMP_WORDS <<<"$LINE"; COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
		_mbmsgw; printf '%s\n' "${COMPREPLY[@]}"`,
	// Outside its line editor zsh cannot show a menu, so _describe prints the candidates instead.
	"zsh": `compdef() { :; }; _describe() { print -l -- $completions; }
		source <(mbmsgw completion zsh)
		words=(${=LINE}); CURRENT=$#words; _mbmsgw`,
	"fish": `mbmsgw completion fish | source; complete --do-complete "$LINE"`,
}

func TestCompletionInEachShell(t *testing.T) {
	t.Parallel()
	for shell, script := range completers {
		t.Run(shell, func(t *testing.T) {
			program, home := testenv.Program(t, shell), t.TempDir()
			must(t, os.Symlink(os.Getenv(envBinary), filepath.Join(home, "mbmsgw")))
			// Without this directory, fish would start a background job to fill it from the manual.
			must(t, os.MkdirAll(filepath.Join(home, ".local/share/fish/generated_completions"), 0o755))
			for line, want := range map[string]string{
				"mbmsgw st":                        "status",
				"mbmsgw help mo":                   "move-state",
				"mbmsgw status --w":                "--watch",
				"mbmsgw status -json -limit 5 --w": "--watch",
				"mbmsgw probe --interface lo":      "lo",
				"mbmsgw completion z":              "zsh",
			} {
				cmd := exec.Command(program, "-c", script)
				cmd.Env = []string{"PATH=" + home + ":/usr/bin:/bin", "HOME=" + home, "LINE=" + line}
				got := output(t, cmd)
				if !regexp.MustCompile(`(?m)^` + want + `($|[:\t])`).MatchString(got) {
					t.Errorf("%s: got %q, want %s", line, got, want)
				}
			}
		})
	}
}

// The go command cannot see that these tests depend on the binary's sources. By
// looking at them all, this one keeps it from reusing a result after one changes.
func TestTheBinaryIsNewerThanItsSources(t *testing.T) {
	binary, err := os.Stat(os.Getenv(envBinary))
	must(t, err)
	must(t, filepath.Walk("..", func(path string, source fs.FileInfo, err error) error {
		switch {
		case err != nil:
			return err
		case source.Name() == ".git":
			return filepath.SkipDir
		case filepath.Ext(path) == ".go" && source.ModTime().After(binary.ModTime()):
			t.Errorf("%s has changed since the binary was built", path)
		}
		return nil
	}))
}

package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// An engine is rtpengine in user space, with each leg a call of its own. It is
// what an operator has without the gateway: every copy is relayed.
type engine struct {
	*process
	workload
	ng     net.Conn
	cookie int
}

func startRtpengine(ctx context.Context, r *rig, s workload, program string) (system, error) {
	const control = "127.0.0.1:2223"
	ng, err := r.dial("udp", control)
	if err != nil {
		return nil, err
	}
	e := &engine{workload: s, ng: ng}
	ping := func() error {
		_, err := e.request("command", text("ping"))
		return err
	}
	// rtpengine gets one CPU, on which it does best with one thread.
	e.process, err = r.start(ctx, ping, program, "--config-file=none", "--foreground", "--log-stderr", "--log-level=3",
		"--table=-1", "--num-threads=1", "--timeout=3600", "--port-min=20000", "--port-max=39999", "--listen-ng="+control,
		"--interface=controlling/"+testIn.String(), "--interface=client/"+testOut.String())
	if err != nil {
		return nil, errors.Join(err, ng.Close())
	}
	return e, nil
}

func (e *engine) stop() error { return errors.Join(e.process.stop(), e.ng.Close()) }

var audioPort = regexp.MustCompile(`m=audio (\d+)`)

func (e *engine) addGroup(group int) (targets []target, err error) {
	for leg := group * e.listeners; leg < (group+1)*e.listeners; leg++ {
		call := text(fmt.Sprint("leg", leg))
		_, err := e.request("command", text("offer"), "call-id", call, "from-tag", text("controlling"), "sdp", sdp(e.controlling(leg)),
			"direction", "l"+text("controlling")+text("client")+"e", "ICE", text("remove"))
		if err != nil {
			return nil, err
		}
		answer, err := e.request("command", text("answer"), "call-id", call, "from-tag", text("controlling"), "to-tag", text("client"),
			"sdp", sdp(client(leg)), "ICE", text("remove"))
		if err != nil {
			return nil, err
		}
		match := audioPort.FindStringSubmatch(answer)
		if match == nil {
			return nil, fmt.Errorf("rtpengine's answer has no port: %q", answer)
		}
		port, err := strconv.ParseUint(match[1], 10, 16)
		if err != nil {
			return nil, err
		}
		targets = append(targets, target{Media: netip.AddrPortFrom(testIn, uint16(port))})
	}
	return targets, nil
}

// text is a bencoded string.
func text(s string) string { return fmt.Sprintf("%d:%s", len(s), s) }

func sdp(media netip.AddrPort) string {
	return text(fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %[2]d RTP/AVP %[3]d\r\na=rtpmap:%[3]d AMR-WB/16000\r\n",
		media.Addr(), media.Port(), payloadType))
}

// request sends an ng dictionary, given as alternating keys and bencoded values.
func (e *engine) request(pairs ...string) (string, error) {
	e.cookie++
	request := fmt.Appendf(nil, "%d d", e.cookie)
	for i := 0; i < len(pairs); i += 2 {
		request = append(request, text(pairs[i])+pairs[i+1]...)
	}
	_, err := e.ng.Write(append(request, 'e'))
	if err = errors.Join(err, e.ng.SetReadDeadline(time.Now().Add(10*time.Second))); err != nil {
		return "", err
	}
	buffer := make([]byte, 4096)
	n, err := e.ng.Read(buffer)
	answer := string(buffer[:n])
	if err == nil && strings.Contains(answer, text("result")+text("error")) {
		err = fmt.Errorf("rtpengine refuses: %q", answer)
	}
	return answer, err
}

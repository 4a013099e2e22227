package schema

import (
	"regexp"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

var nameForm = regexp.MustCompile(`^[A-Za-z][\w.-]{0,63}$`)

// isBearerName reports whether text is a bearer's name, which cannot also be a TMGI.
func isBearerName(text string) bool {
	_, err := mbms.ParseTMGI(text)
	return err != nil && nameForm.MatchString(text)
}

// BearerName reads the name of a bearer whose TMGI the network assigns.
func BearerName(v strict.Value) string {
	if !isBearerName(v.Text()) {
		v.Failf("%s will not do: use a letter and up to 63 letters, digits, _, . or -, that could not be a TMGI", strict.Quote(v.Text()))
	}
	return v.Text()
}

// Pins reads a list of bearers, each given by its TMGI or its name. The TMGIs come
// first in the result, which is nil for an empty list.
func Pins(v strict.Value) []string {
	return joinPins(splitPins(strict.List(v, gateway.MaxBearers, readPin)))
}

// readPin reads a bearer's name, or its TMGI, which it returns in lower case.
func readPin(v strict.Value) string {
	if isBearerName(v.Text()) {
		return v.Text()
	}
	return TMGI(v).String()
}

func splitPins(pins []string) (tmgis []mbms.TMGI, names []string) {
	for _, pin := range pins {
		if tmgi, err := mbms.ParseTMGI(pin); err == nil {
			tmgis = append(tmgis, tmgi)
		} else {
			names = append(names, pin)
		}
	}
	return tmgis, names
}

func joinPins(tmgis []mbms.TMGI, names []string) (pins []string) {
	for _, tmgi := range tmgis {
		pins = append(pins, tmgi.String())
	}
	return append(pins, names...)
}

package mbms

// samplePatience is how many reviews a sample may take to reach the driver.
const samplePatience = 3

// samples follows the packets that a Sender has asked the driver to confirm, at most one for
// each review. They are listed by age, the newest first.
type samples [samplePatience + 1]flow

// review takes the latest sample and the confirmations, and returns the sample, if any, that
// has vanished: the kernel accepted it, but it has not reached the driver. A confirmation does
// not say which sample it is for. It counts for the newest, so that a single loss shows.
func (s *samples) review(sent flow, confirmed int) (vanished flow) {
	copy(s[1:], s[:])
	s[0] = sent
	for i := 0; i < len(s) && confirmed > 0; i++ {
		if s[i] != (flow{}) {
			s[i], confirmed = flow{}, confirmed-1
		}
	}
	vanished, s[samplePatience] = s[samplePatience], flow{}
	return vanished
}

package check

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// numbers is a sorted set of CPUs or ports, which the kernel writes as in "0-3,8".
type numbers []int

func parseNumbers(text string) (set numbers) {
	for part := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, err := strconv.ParseUint(from, 10, 16)
		last, _ := strconv.ParseUint(to, 10, 16)
		for n := first; err == nil && n <= last; n++ {
			set = append(set, int(n))
		}
	}
	return sorted(set)
}

func sorted(list []int) numbers { return slices.Compact(slices.Sorted(slices.Values(list))) }

func (s numbers) without(other numbers) numbers {
	return slices.DeleteFunc(slices.Clone(s), func(n int) bool { _, found := slices.BinarySearch(other, n); return found })
}

func (s numbers) within(other numbers) numbers { return s.without(s.without(other)) }

func (s numbers) String() string {
	var parts []string
	for first := 0; first < len(s); {
		last := first
		for last+1 < len(s) && s[last+1] == s[last]+1 {
			last++
		}
		if last > first {
			parts = append(parts, fmt.Sprintf("%d-%d", s[first], s[last]))
		} else {
			parts = append(parts, strconv.Itoa(s[first]))
		}
		first = last + 1
	}
	return strings.Join(parts, ",")
}

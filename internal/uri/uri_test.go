package uri

import (
	"hash/maphash"
	"testing"

	"mbmsgw/internal/testenv"
)

var pairs = []struct {
	a, b  string
	equal bool
}{
	{"sip:fire@example.org", "SIP:fire@Example.ORG", true},
	{"sip:fire@example.org", "sip:%66ir%65@example.org", true},
	{"sip:a(1)@example.org", "sip:a%281%29@example.org", true},
	{"sip:é@example.org", "sip:%c3%A9@example.org", true},
	{"sip:a%2bb@example.org", "sip:a%2Bb@example.org", true},
	{"sip:fire@example.org", "sip:fire@example.org;x=1;gr", true},
	{"sip:fire@example.org;transport=TCP;X=a", "sip:fire@example.org;x=A;Transport=tcp", true},
	{"sip:fire@[2001:DB8:0::01]:5060", "sip:fire@[2001:db8::1]:05060", true},
	{"sip:Example.org?a=1&b=2", "sip:example.org?B=2&a=1", true},
	{"tel:+1-555-(0100);ext=1-2;x=a", "TEL:+15550100;X=A;ext=12", true},
	{"urn:Group:fire%2c?+r", "URN:group:fire%2C", true},
	{"https://Example.org/%7Efire", "HTTPS://example.org/~fire", true},

	{"sip:fire@example.org", "sip:Fire@example.org", false},
	{"sip:fire@example.org", "sips:fire@example.org", false},
	{"sip:fire@example.org", "sip:fire@example.org:5060", false},
	{"sip:fire@example.org", "sip:fire@example.org;user=phone", false},
	{"sip:fire@example.org", "sip:fire@example.org;maddr=192.0.2.1", false},
	{"sip:fire@example.org", "sip:fire@example.org?subject=x", false},
	{"sip:fire@example.org;gr=1", "sip:fire@example.org;gr=2", false},
	{"sip:a+b@example.org", "sip:a%2Bb@example.org", false},
	{"sip:a%40b@example.org", "sip:a@b@example.org", false},
	{"sip:%2541@example.org", "sip:%41@example.org", false},
	{"sip:fire;A@example.org", "sip:fire;a@example.org", false},
	{"tel:+15550100", "tel:+15550100;ext=1", false},
	{"tel:0100;phone-context=a-b.org", "tel:0100;phone-context=ab.org", false},
	{"urn:group:Fire", "urn:group:fire", false},
	{"urn:group:%66ire", "urn:group:fire", false},
	{"https://example.org/Fire", "https://example.org/fire", false},
	{"fire", "Fire", false},
}

func TestEqual(t *testing.T) {
	seed := maphash.MakeSeed()
	for _, p := range pairs {
		if Equal(p.a, p.b) != p.equal || Equal(p.b, p.a) != p.equal {
			t.Errorf("Equal(%q, %q) is not %t", p.a, p.b, p.equal)
		}
		if p.equal && (Key(p.a) != Key(p.b) || Hash(seed, p.a) != Hash(seed, p.b)) {
			t.Errorf("the keys %q and %q, or their hashes, differ", Key(p.a), Key(p.b))
		}
		if allocations := testing.AllocsPerRun(1, func() { Equal(p.a, p.b); Hash(seed, p.a) }); allocations > 0 {
			t.Errorf("comparing %q allocates", p.a)
		}
	}
}

func TestAMapFindsAnEntryByAnySpelling(t *testing.T) {
	for _, p := range pairs {
		for _, order := range [][2]string{{p.a, p.b}, {p.b, p.a}} {
			var m Map[int]
			m.Set(order[0], 1)
			m.Set(order[1], 2)
			if value, _ := m.Get(order[0]); value == 2 != p.equal || m.Spelling(order[1]) == order[0] != p.equal {
				t.Errorf("%q: the map is %+v", order, m)
			}
			m.Delete(order[1])
			if _, left := m.Get(order[0]); left == p.equal {
				t.Errorf("%q: after Delete, the map is %+v", order, m)
			}
			if m.Delete(order[0]); m.Len()+len(m.spellings) > 0 {
				t.Errorf("%q: left over are %+v", order, m)
			}
		}
	}
}

func FuzzEqual(f *testing.F) {
	for _, p := range pairs {
		for _, mutant := range testenv.Mutants(50, []byte(p.a)) {
			f.Add(string(mutant), p.b)
		}
	}
	f.Fuzz(func(t *testing.T, a, b string) {
		if equal := Equal(a, b); equal != Equal(b, a) || equal && Key(a) != Key(b) {
			t.Fatalf("%q and %q have the keys %q and %q", a, b, Key(a), Key(b))
		}
	})
}

package decode

import (
	"bytes"
	"regexp"
)

// statusWords are what historians and gateways write in place of a reading, in
// lower case and with nothing but their letters.
var statusWords = setOf(`commfail commfailure commfault commerror commloss commlost communicationfailure communicationerror
	iotimeout timeout nodata noresult nosample novalue nosignal noreading shutdown ptcreated calcfailed calcoff scanoff
	outofserv outofservice configure configerror notconnect notconnected disconnected offline unavailable overrange underrange
	outofrange invaliddata sensorfail sensorfailure sensorfault sensorerror devicefailure equipfail intfshut arcoffline unitdown`)

// isStatus reports whether text says that a sensor gave no reading. It knows
// the quality codes of OPC too, which begin with Bad or Uncertain.
func isStatus(text []byte) bool {
	text = bytes.Trim(text, "\" \t\r\n")
	for _, quality := range [...]string{"bad", "uncertain"} {
		if n := len(quality); len(text) >= n && equalFold(text[:n], quality) && (len(text) == n || text[n] < 'a' || text[n] > 'z') {
			return true
		}
	}
	var buffer [32]byte
	if len(text) > len(buffer) {
		return false
	}
	letters := buffer[:0]
	for _, c := range text {
		if lower := c | 0x20; lower >= 'a' && lower <= 'z' {
			letters = append(letters, lower)
		}
	}
	return statusWords.has(string(letters))
}

// stateWords name columns that hold a status as their very content.
var stateWords = setOf("quality q status state code result alarm mode health message msg reason label class kind type event comment note flag symbol")

// troubleText may be a sensor's complaint, and so is worth waiting out.
var troubleText = regexp.MustCompile(`(?i)^#|\berr|fail|fault|invalid|unknown`)

// isDown reports whether the column is a sensor that has given only a status so far.
func (c *column) isDown() bool {
	return c.statuses > 0 && c.numbers+c.texts == 0 && !stateWords.hasAny(nameWords(c.name))
}

// mayRecover reports whether numbers may yet follow the column's text.
func (c *column) mayRecover() bool {
	return c.isDown() || (c.isText() && troubleText.MatchString(c.example) && !stateWords.hasAny(nameWords(c.name)))
}

package rtps

// An AppAck says which samples a Connext reader's application has dealt with.
type AppAck struct {
	Reader, Writer EntityID
	Intervals      []AppAckInterval
}

// An AppAckInterval is a run of acknowledged samples of one source.
type AppAckInterval struct {
	// Source is the virtual GUID. First and Last are inclusive, in its numbering.
	Source      GUID
	First, Last SequenceNumber
	// Response is what the application attached, if anything.
	Response []byte
	Count    Count
}

// appAckSourceSize is the least that a source takes in APP_ACK or APP_ACK_CONF.
const appAckSourceSize = 20

// AppAck decodes an APP_ACK. The intervals are appended to buf.
func (d *Decoder) AppAck(buf []AppAckInterval) (AppAck, error) {
	c := d.cursor()
	m, valid := AppAck{c.entity(), c.entity(), buf}, true
	for range c.length(appAckSourceSize) {
		source, intervals, from := c.guid(), c.u16(), len(m.Intervals)
		c.u16() // octets to the next source
		for ; intervals > 0 && !c.short; intervals-- {
			v := AppAckInterval{Source: source, First: c.sequence(), Last: c.sequence()}
			c.u16() // flags
			v.Response = c.take(int(c.u16()))
			c.align()
			valid = valid && validRange(v.First, v.Last)
			m.Intervals = append(m.Intervals, v)
		}
		count := Count(c.u32())
		for i := from; i < len(m.Intervals); i++ {
			m.Intervals[i].Count = count
		}
	}
	return m, d.check(KindAppAck, &c, valid)
}

// An AppAckConf is a writer's receipt for APP_ACKs.
type AppAckConf struct {
	Reader, Writer EntityID
	Confirmed      []AppAckCount
}

// An AppAckCount names one source's part of an APP_ACK.
type AppAckCount struct {
	Source GUID
	Count  Count
}

// AppAckConf decodes an APP_ACK_CONF. The entries are appended to buf.
func (d *Decoder) AppAckConf(buf []AppAckCount) (AppAckConf, error) {
	c := d.cursor()
	m := AppAckConf{c.entity(), c.entity(), buf}
	for range c.length(appAckSourceSize) {
		m.Confirmed = append(m.Confirmed, AppAckCount{c.guid(), Count(c.u32())})
	}
	return m, d.check(KindAppAckConf, &c, true)
}

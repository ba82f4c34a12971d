package xtypes

import (
	"bytes"
	"fmt"
)

// A Library holds TypeObjects, and makes types of them. The zero value is empty.
type Library struct {
	objects map[ID]object
	size    int
}

// Add copies in the TypeObjects that are new. It does not look into them.
func (l *Library) Add(r Reply) {
	if l.objects == nil {
		l.objects = map[ID]object{}
	}
	const overhead = 64 // of an entry
	for id, o := range r.objects {
		if _, known := l.objects[id]; !known {
			l.objects[id] = object{bytes.Clone(o.body), o.bigEndian}
			l.size += overhead + len(o.body)
		}
	}
}

// Size returns about how many bytes the library takes, for its owner to bound.
func (l *Library) Size() int { return l.size }

// Resolve returns the type of an ID, or else the IDs that it has found missing.
// Those may turn out to depend on more.
func (l *Library) Resolve(id ID) (t *Type, missing []ID, err error) {
	r := resolver{library: l, types: map[ID]*Type{}}
	switch t = r.named(id); {
	case r.err != nil:
		return nil, nil, r.err
	case len(r.missing) > 0:
		return nil, r.missing, nil
	default:
		return t, nil, nil
	}
}

// A resolver parses the TypeObjects that one type depends on, each once.
type resolver struct {
	library *Library
	types   map[ID]*Type
	missing []ID
	err     error

	size, members, depth int // so far, against the limits
}

// unresolved stands for a type that is missing or bad, so that parsing can go on.
var unresolved = &Type{}

func (r *resolver) fail(err error) *Type {
	if r.err == nil {
		r.err = err
	}
	return unresolved
}

func (r *resolver) malformed(what string) *Type {
	return r.fail(fmt.Errorf("%w: %s", ErrMalformed, what))
}

func (r *resolver) named(id ID) *Type {
	if t, ok := r.types[id]; ok {
		return t
	}
	o, ok := r.library.objects[id]
	switch r.size += len(o.body); {
	case len(r.types) >= MaxObjects:
		return r.fail(overLimit(MaxObjects, "TypeObjects"))
	case r.size > MaxSize:
		return r.fail(overLimit(MaxSize, "bytes of TypeObjects"))
	case !ok:
		r.types[id], r.missing = unresolved, append(r.missing, id)
		return unresolved
	}
	p := parser{decoder: newDecoder(o.body, format{xcdr2: true, bigEndian: o.bigEndian}), resolver: r, self: id}
	t := p.object()
	if r.types[id] = t; p.failed() {
		return r.malformed("a TypeObject is cut short")
	}
	return t
}

// count accounts for more members, and reports whether parsing should go on.
func (r *resolver) count(members int) bool {
	if r.members += members; r.members > MaxMembers {
		r.fail(overLimit(MaxMembers, "members"))
	}
	return r.err == nil
}

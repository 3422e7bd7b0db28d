package jsonld

import (
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/format/iri"
)

// mode says how a context is applied.
type mode struct {
	// overrides lets it redefine protected terms, as a property's context may.
	overrides bool
	// local keeps it from the nodes within, as a type's context is kept.
	local bool
	// remoteDepth counts the remote contexts that include it.
	remoteDepth int
	// trialDepth counts the term definitions around it that are only being checked.
	trialDepth int
	// checked says that the contexts of its terms need no checking.
	checked bool
}

// maxTrialDepth bounds the checking of contexts within contexts. Deeper ones are checked when they are used.
const maxTrialDepth = 32

// applyEmbedded applies the "@context" of an object. Objects often repeat one, so it is known by its text.
func (r *reader) applyEmbedded(active *scope, context value) (*scope, error) {
	r.current = context
	return r.remember(application{onto: active, text: context.raw()}, func() (*scope, error) { return r.apply(active, context, mode{}) })
}

// applyScoped applies the context of a term, if there is a term and it has one.
func (r *reader) applyScoped(active *scope, t *term, how mode) (*scope, error) {
	if t == nil || !t.context.exists() {
		return active, nil
	}
	how.checked = true
	return r.remember(application{onto: active, scoped: t.context, mode: how}, func() (*scope, error) { return r.apply(active, t.context, how) })
}

// apply is the specification's context processing.
func (r *reader) apply(active *scope, context value, how mode) (_ *scope, err error) {
	if err := r.spend(len(context.raw())); err != nil {
		return nil, err
	}
	if propagate := context.get("@propagate"); propagate.isBool() {
		how.local = !propagate.isTrue()
	}
	if how.local && active.previous == nil {
		local := *active
		local.previous, active = active, &local
	}
	for part := range context.items() {
		if err := r.build(scopeBytes); err != nil {
			return nil, err
		}
		switch {
		case part.isNull():
			active, err = r.reset(active, part, how)
		case part.isString():
			active, err = r.applyRemote(active, part, how)
		case part.isObject():
			active, err = r.applyDefinitions(active, part, how)
		default:
			err = r.invalid(part, "invalid local context", "a context is an object, a URL or null, not %s", part.describe())
		}
		if err != nil {
			return nil, err
		}
	}
	return active, nil
}

func (r *reader) reset(active *scope, null value, how mode) (*scope, error) {
	if active.protected > 0 && !how.overrides {
		return nil, r.invalid(null, "invalid context nullification", "null would clear terms that are protected")
	}
	empty := &scope{base: r.Base}
	if how.local {
		empty.previous = active.previous
	}
	return empty, nil
}

// settingKeys are the keys of a context that are not terms. Each may depend on those before it.
var settingKeys = []string{"@version", "@import", "@base", "@vocab", "@language", "@direction", "@propagate", "@protected"}

func (r *reader) applyDefinitions(active *scope, context value, how mode) (*scope, error) {
	made := *active
	d := definer{reader: r, scope: &made, mode: how, pending: map[string]member{}, begun: map[string]bool{}}
	if imported := context.get("@import"); imported.exists() {
		definitions, err := r.imported(imported, &d.mode)
		if err != nil {
			return nil, err
		}
		if err := d.collect(definitions); err != nil {
			return nil, err
		}
	}
	if err := d.collect(context); err != nil {
		return nil, err
	}
	for _, key := range settingKeys {
		if setting, ok := d.pending[key]; ok {
			delete(d.pending, key)
			if err := d.set(setting); err != nil {
				return nil, err
			}
		}
	}
	if len(d.pending) == 0 {
		return &made, nil
	}
	if err := r.addLayer(&made, len(d.pending)); err != nil {
		return nil, err
	}
	for _, name := range d.names {
		if err := d.define(name); err != nil {
			return nil, err
		}
	}
	return &made, d.checkScoped()
}

// collect adds an object's members to those that are to be defined.
func (d *definer) collect(context value) error {
	for m := range context.members {
		earlier, repeated := d.pending[m.key]
		switch {
		case !repeated && !slices.Contains(settingKeys, m.key):
			d.names = append(d.names, m.key)
		// Its users cannot mend a remote context, so a repeated key is let pass there.
		case repeated && earlier.document == d.document && d.mode.trialDepth == 0:
			if err := d.repeated(earlier, m); err != nil {
				return err
			}
		}
		if len(d.names) > maxTerms {
			return d.errorAt(context, "the context defines more than %d terms", maxTerms)
		}
		d.pending[m.key] = m
	}
	return nil
}

func (d *definer) set(setting member) (err error) {
	switch setting.key {
	case "@version":
		if version, _ := strconv.ParseFloat(setting.raw(), 64); version != 1.1 {
			return d.mistyped(setting, "invalid @version value", "the number 1.1")
		}
	case "@base":
		if d.mode.remoteDepth == 0 {
			d.scope.base, err = d.baseOf(setting)
		}
	case "@vocab":
		d.scope.vocabulary, err = d.vocabularyOf(setting)
	case "@language":
		d.scope.language, err = d.optionalText(setting, "invalid default language")
	case "@direction":
		d.scope.direction, err = d.directionOf(setting)
	case "@propagate":
		_, err = d.flag(setting)
	case "@protected":
		d.protects, err = d.flag(setting)
	}
	return err
}

func (d *definer) baseOf(setting member) (string, error) {
	written, err := d.optionalText(setting, "invalid base IRI")
	if err != nil || setting.isNull() {
		return "", err
	}
	base, err := iri.Resolve(d.scope.base, written)
	if err != nil {
		return "", d.invalid(setting.value, "invalid base IRI", "%v", err)
	}
	return base, d.keepIRI(setting.value, base)
}

func (d *definer) vocabularyOf(setting member) (string, error) {
	written, err := d.optionalText(setting, "invalid vocab mapping")
	if err != nil || setting.isNull() {
		return "", err
	}
	vocabulary := d.scope.expand(written, toVocabulary|toBase)
	if !isResource(vocabulary) {
		return "", d.invalid(setting.value, "invalid vocab mapping", "%s", whyNoIRI(written, vocabulary))
	}
	return vocabulary, d.keepIRI(setting.value, vocabulary)
}

// keepIRI counts an IRI that a context holds.
func (d *definer) keepIRI(at value, name string) error {
	if len(name) > maxNamespaceBytes {
		return d.errorAt(at, "the IRI is over the limit of %d KiB", maxNamespaceBytes>>10)
	}
	return d.build(len(name))
}

// checkScoped tries the contexts of the new terms, so that a fault in one is found even if it is never used.
func (d *definer) checkScoped() error {
	if d.mode.checked || d.mode.trialDepth == maxTrialDepth {
		return nil
	}
	for _, name := range d.names {
		t := d.scope.term(name)
		if t == nil || t.context != d.pending[name].get("@context").value || !t.context.exists() {
			continue
		}
		held, cached := d.held, d.cached
		if _, err := d.apply(d.scope, t.context, mode{overrides: true, trialDepth: d.mode.trialDepth + 1}); err != nil {
			return inScopedContext(err, name, d.mode.trialDepth)
		}
		d.held, d.cached = held, cached
	}
	return nil
}

func inScopedContext(err error, name string, trialDepth int) error {
	if fault, ok := err.(*Error); ok && trialDepth == 0 { //nolint:errorlint // Only this package's own faults are meant.
		fault.Cause += " (invalid scoped context of " + strconv.Quote(name[:min(len(name), 60)]) + ")"
	}
	return err
}

// optionalText returns a string, or "" for null.
func (r *reader) optionalText(m member, code string) (string, error) {
	switch {
	case m.isNull():
		return "", nil
	case m.isString():
		return m.text(), nil
	}
	return "", r.mistyped(m, code, "a string or null")
}

func (r *reader) directionOf(m member) (string, error) {
	if !m.isNull() && !m.is("ltr") && !m.is("rtl") {
		return "", r.mistyped(m, "invalid base direction", `"ltr", "rtl" or null`)
	}
	return r.optionalText(m, "")
}

func (r *reader) flag(m member) (bool, error) {
	if !m.isBool() {
		return false, r.mistyped(m, "invalid "+m.key+" value", "true or false")
	}
	return m.isTrue(), nil
}

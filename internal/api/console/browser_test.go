package console_test

import (
	"bufio"
	"cmp"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/cdp"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

var (
	shots    = flag.String("shots", "", "a folder for screenshots of every view: light, dark and narrow")
	patience = flag.Duration("patience", e2e.Patience, "how long to wait for the page to show something")
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// devtoolsPipe carries Chromium's protocol, so that it opens no port, and ends when the test does.
type devtoolsPipe struct {
	commands *os.File
	replies  *bufio.Reader
}

func (p devtoolsPipe) Send(message []byte) error {
	_, err := p.commands.Write(append(message, 0))
	return err
}

func (p devtoolsPipe) Read() ([]byte, error) {
	message, err := p.replies.ReadBytes(0)
	return message[:max(0, len(message)-1)], err
}

// needBrowser returns its program.
func needBrowser(t *testing.T) string {
	program := cmp.Or(os.Getenv("CHROMIUM"), "chromium")
	e2e.Need(t, "chromium on PATH, or its path in CHROMIUM", exec.Command(program, "--version"))
	return program
}

func startBrowser(t *testing.T) *rod.Browser {
	program := needBrowser(t)
	// Its helpers write to the profile for a moment after it has gone, which would fail t.TempDir.
	profile, err := os.MkdirTemp("", "triplemesh-chromium-")
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(profile) })
	command := exec.Command(program, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile, "--no-startup-window",
		"--disable-gpu", "--disable-quic", "--disable-dev-shm-usage", "--no-first-run", "--hide-scrollbars", "--lang=en",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions", "--no-proxy-server",
		// Fewer processes make each tab cheaper.
		"--process-per-site", "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,SpareRendererForSitePerProcess,PreloadTopChromeWebUI",
		"--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE "+namespaceAddress)
	if os.Geteuid() == 0 {
		command.Args = append(command.Args, "--no-sandbox")
	}
	itsCommands, commands, err := os.Pipe()
	check(t, err)
	replies, itsReplies, err := os.Pipe()
	check(t, err)
	command.ExtraFiles = []*os.File{itsCommands, itsReplies}
	check(t, command.Start())
	_, _ = itsCommands.Close(), itsReplies.Close()
	t.Cleanup(func() { _, _, _ = commands.Close(), command.Wait(), replies.Close() })

	browser := rod.New().Client(cdp.New().Start(devtoolsPipe{commands, bufio.NewReader(replies)})).NoDefaultDevice()
	check(t, browser.Connect())
	return browser
}

// tab is a page of the console. An uncaught exception, a breach of the policy or an alert fails its test.
type tab struct {
	t    *testing.T
	page *rod.Page
}

func openTab(t *testing.T, browser *rod.Browser, url string) tab {
	page, err := browser.Page(proto.TargetCreateTarget{})
	check(t, err)
	watched, stop := page.WithCancel()
	var watching sync.WaitGroup
	watching.Go(watched.EachEvent(
		func(e *proto.RuntimeExceptionThrown) {
			t.Errorf("uncaught: %s", e.ExceptionDetails.Exception.Description)
		},
		func(e *proto.LogEntryAdded) {
			// One test provokes this refusal. Anywhere else it would throw as well.
			if e.Entry.Source == proto.LogLogEntrySourceSecurity && !strings.Contains(e.Entry.Text, "TrustedHTML") {
				t.Errorf("the browser refused something: %s", e.Entry.Text)
			}
		},
		func(e *proto.PageJavascriptDialogOpening) {
			t.Errorf("a dialog says %q", e.Message)
			_ = proto.PageHandleJavaScriptDialog{Accept: true}.Call(page)
		}))
	t.Cleanup(func() {
		stop()
		watching.Wait()
		_ = page.Close()
	})
	b := tab{t, page.Timeout(2 * e2e.Patience)}
	// Then it counts as visible while other tabs are open.
	check(t, proto.EmulationSetFocusEmulationEnabled{Enabled: true}.Call(b.page))
	b.emulate("light", 1200, 760)
	check(t, b.page.Navigate(url))
	b.await("nav", "Swarm")
	return b
}

func (b tab) emulate(scheme string, width, height int) {
	check(b.t, b.page.SetViewport(&proto.EmulationSetDeviceMetricsOverride{Width: width, Height: height, DeviceScaleFactor: 1}))
	check(b.t, proto.EmulationSetEmulatedMedia{Features: []*proto.EmulationMediaFeature{
		{Name: "prefers-color-scheme", Value: scheme}, {Name: "prefers-reduced-motion", Value: "reduce"},
	}}.Call(b.page))
}

// eval returns the value of a JavaScript function, as text.
func (b tab) eval(function string, args ...any) string {
	b.t.Helper()
	result, err := b.page.Eval(function, args...)
	check(b.t, err)
	return result.Value.String()
}

// matching lists the visible elements that fit a selector and hold a text.
const matching = `[...document.querySelectorAll(selector)].filter((e) => e.checkVisibility() && e.textContent.includes(text))`

func (b tab) count(selector, text string) string {
	b.t.Helper()
	return b.eval(`(selector, text) => `+matching+`.length`, selector, text)
}

func (b tab) text() string { return b.eval(`() => document.body.innerText.replace(/\s+/g, " ")`) }

func (b tab) until(what string, holds func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(*patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("no %s; the page says:\n%.3000s", what, b.text())
		}
	}
}

func (b tab) await(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf("%s with %q", selector, text), func() bool { return b.count(selector, text) != "0" })
}

func (b tab) want(count int, selector, text string) {
	b.t.Helper()
	if got := b.count(selector, text); got != fmt.Sprint(count) {
		b.t.Errorf("%s of %s with %q, want %d; the page says:\n%.3000s", got, selector, text, count, b.text())
	}
}

func (b tab) find(selector, text string) *rod.Element {
	b.t.Helper()
	b.await(selector, text)
	element, err := b.page.ElementByJS(rod.Eval(`(selector, text) => `+matching+`[0] ?? null`, selector, text))
	check(b.t, err)
	return element
}

// activate works a control as the keyboard does, so each use also shows that it can take the focus.
func (b tab) activate(selector, text string) {
	b.t.Helper()
	b.focus(selector, text)
	if strings.HasPrefix(selector, "input") {
		b.press(input.Space)
	} else {
		b.press(input.Enter)
	}
}

func (b tab) focus(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf("focus on %s with %q", selector, text), func() bool {
		return b.eval(`(selector, text) => {
			const [e] = `+matching+`;
			e?.focus();
			e?.select?.();
			return e === document.activeElement;
		}`, selector, text) == "true"
	})
}

func (b tab) press(keys ...input.Key) {
	b.t.Helper()
	check(b.t, b.page.KeyActions().Press(keys...).Do())
}

func (b tab) write(selector, text string) {
	b.t.Helper()
	b.focus(selector, "")
	check(b.t, b.page.InsertText(text))
}

func (b tab) run(sparql string) {
	b.t.Helper()
	b.write("textarea", sparql)
	b.press(input.ControlLeft, input.Enter)
}

// submit writes in a field of a form, and presses Enter there.
func (b tab) submit(selector, text string) {
	b.t.Helper()
	b.write(selector, text)
	b.press(input.Enter)
}

// follow goes to an address within the console, as a link does.
func (b tab) follow(address string) {
	b.t.Helper()
	b.eval(`(hash) => { location.hash = hash }`, "#/"+address)
}

func (b tab) back() { b.eval(`() => history.back()`) }

func (b tab) wantValue(want, function string) {
	b.t.Helper()
	if got := b.eval(function); got != want {
		b.t.Errorf("%s is %.500q, want %.500q", function, got, want)
	}
}

// wantInert fails if data has become markup, or a link out of the console.
func (b tab) wantInert() {
	b.t.Helper()
	b.wantValue("", `() => [...document.querySelectorAll("main :is(img, script, iframe, a:not([href^='#/']))")].map((e) => e.outerHTML).join()`)
}

// wantNoCommands fails if the page gives advice for the command line.
func (b tab) wantNoCommands() {
	b.t.Helper()
	b.wantValue("", `() => /.*( --[a-z]|\x60|Authorization:).*/.exec(document.body.innerText)?.[0] ?? ""`)
}

func (b tab) visit(view string) {
	b.t.Helper()
	b.activate("nav a", view)
	b.await("nav [aria-current]", view)
}

// look checks that the page fits a phone, and saves screenshots if they are wanted.
func (b tab) look(name string) {
	b.t.Helper()
	b.emulate("light", 360, 740)
	if wide := b.eval(`() => document.documentElement.scrollWidth`); wide != "360" {
		b.t.Errorf("%s is %s pixels wide on a screen of 360", name, wide)
	}
	b.shoot(name + "-narrow")
	if *shots != "" {
		b.emulate("dark", 1200, 760)
		b.shoot(name + "-dark")
	}
	b.emulate("light", 1200, 760)
	b.shoot(name + "-light")
}

func (b tab) shoot(name string) {
	if *shots != "" {
		image, err := b.page.Screenshot(true, nil)
		check(b.t, err)
		check(b.t, os.WriteFile(filepath.Join(*shots, name+".png"), image, 0o644))
	}
}

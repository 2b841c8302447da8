//! The language server, over its real standard input and output.

use std::io::{BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use lsp_server::{Message, Notification, Request};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::command::folder_with;

const LIBRARY: &str = "// How often a pump fails.\nparam lambda = 1 / 500 h\n";
const MODEL: &str = "import \"lib.rel\"
process pump {
  states: working, broken
  down: broken
  working -> broken rate lambda
  broken -> working rate 1 / 10 h
}
report life = mttf(pump)
report probability(pump.broken) over lambda = [0.1 /h, 0.3 /h]
expect mttf(pump) > 1 year
";

struct Editor {
    folder: TempDir,
    server: Child,
    output: BufReader<ChildStdout>,
    requests: i32,
    /// The latest diagnostics of each file.
    diagnostics: Value,
    /// How often the server has asked for the hints to be fetched again.
    refreshes: usize,
}

impl Editor {
    fn with(text: &str) -> Self {
        let other = b"import \"lib.rel\"\nreport 2 * lambda\n";
        let folder = folder_with(&[("lib.rel", LIBRARY.as_bytes()), ("main.rel", b""), ("other.rel", other)]);
        let mut command = Command::new(env!("CARGO_BIN_EXE_rel"));
        let mut server = command.arg("lsp").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(server.stdout.take().unwrap());
        let mut editor = Self { folder, server, output, requests: 0, diagnostics: json!({}), refreshes: 0 };
        editor.request("initialize", json!({ "capabilities": { "workspace": { "inlayHint": { "refreshSupport": true } }, "textDocument": { "documentSymbol": { "hierarchicalDocumentSymbolSupport": true } } }, "rootUri": editor.uri("") })).unwrap();
        editor.notify("initialized", json!({}));
        editor.type_in("main.rel", text);
        editor
    }

    fn uri(&self, name: &str) -> String {
        format!("file://{}", self.folder.path().canonicalize().unwrap().join(name).display())
    }

    fn send(&mut self, message: Message) {
        let input = self.server.stdin.as_mut().unwrap();
        message.write(input).and_then(|()| input.flush()).unwrap();
    }

    fn notify(&mut self, method: &str, parameters: Value) {
        self.send(Notification::new(method.to_owned(), parameters).into());
    }

    fn type_in(&mut self, name: &str, text: &str) {
        let document = json!({ "uri": self.uri(name), "version": self.requests });
        self.notify(
            "textDocument/didChange",
            json!({ "textDocument": document, "contentChanges": [{ "text": text }] }),
        );
    }

    fn start(&mut self, method: &str, parameters: Value) {
        self.requests += 1;
        self.send(Request::new(self.requests.into(), method.to_owned(), parameters).into());
    }

    fn request(&mut self, method: &str, parameters: Value) -> Result<Value, String> {
        self.start(method, parameters);
        loop {
            let message = serde_json::to_value(Message::read(&mut self.output).unwrap().unwrap()).unwrap();
            if let Some(uri) = message["params"]["uri"].as_str() {
                self.diagnostics[uri] = message["params"]["diagnostics"].clone();
            } else if message["method"] == "workspace/inlayHint/refresh" {
                self.refreshes += 1;
            } else if message["id"] == self.requests {
                return message["error"]["message"]
                    .as_str()
                    .map_or(Ok(message["result"].clone()), |text| Err(text.to_owned()));
            }
        }
    }

    fn parameters(&self, line: usize, character: usize) -> Value {
        let position = json!({ "line": line, "character": character });
        let range = json!({ "start": { "line": 0, "character": 0 }, "end": { "line": 999, "character": 0 } });
        json!({ "textDocument": { "uri": self.uri("main.rel") }, "position": position, "range": range })
    }

    fn ask(&mut self, feature: &str, line: usize, character: usize) -> Value {
        self.request(&format!("textDocument/{feature}"), self.parameters(line, character)).unwrap()
    }

    fn rename(&mut self, line: usize, character: usize, name: &str) -> Result<Value, String> {
        let mut parameters = self.parameters(line, character);
        parameters["newName"] = name.into();
        self.request("textDocument/rename", parameters).map(|mut edit| edit["changes"].take())
    }

    fn diagnostics_of(&mut self, name: &str) -> Vec<Value> {
        self.ask("hover", 0, 0);
        self.diagnostics[self.uri(name)].as_array().cloned().unwrap_or_default()
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        let _ = (self.server.kill(), self.server.wait());
    }
}

fn each(list: &Value, field: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap().to_owned()).collect()
}

fn range(line: usize, from: usize, to: usize) -> Value {
    json!({ "start": { "line": line, "character": from }, "end": { "line": line, "character": to } })
}

#[test]
fn a_mistake_is_placed_in_utf16_units_and_can_be_fixed() {
    let mut editor = Editor::with("param `𝜆é` = 1 /h\r\nparam rate = 2 /h\r\nreport `𝜆é` + raet\r\n");
    let found = editor.diagnostics_of("main.rel");
    assert_eq!((found.len(), &found[0]["range"]), (1, &range(2, 15, 19)), "{found:?}");
    let fixes = editor.ask("codeAction", 0, 0);
    assert_eq!(
        fixes[0]["edit"]["changes"][editor.uri("main.rel")],
        json!([{ "range": range(2, 15, 19), "newText": "rate" }])
    );
    editor.type_in("main.rel", &MODEL.replace("rate lambda", "rate 500 h"));
    assert_eq!(each(&editor.ask("codeAction", 0, 0), "title"), ["Write `1 / 500 h`"]);
    for (line, title) in [
        ("report probability(broken)", "Write `pump.broken`"),
        ("report 1 + (2 > 1)", "Write `count((2 > 1))`"),
        ("report 2 ≤ 3", "Write `<=`"),
        ("report !true", "Write `not`"),
        ("report 6 hours", "Write `h`"),
    ] {
        editor.type_in("main.rel", &format!("{MODEL}{line}"));
        assert_eq!(each(&editor.ask("codeAction", 0, 0), "title"), [title]);
    }
    editor.type_in("main.rel", "report 6 us");
    assert_eq!(editor.ask("codeAction", 0, 0), json!([]));
    editor.type_in("main.rel", MODEL);
    assert_eq!(editor.diagnostics_of("main.rel"), [] as [Value; 0]);
}

#[test]
fn an_unsaved_edit_of_an_import_reaches_the_model() {
    let mut editor = Editor::with(MODEL);
    editor.type_in("lib.rel", "param lambda = 500 h");
    assert!(editor.diagnostics_of("main.rel")[0]["message"].as_str().unwrap().contains("a rate is needed"));
    editor.type_in("lib.rel", "param lambda = 1 / ");
    assert_eq!(editor.diagnostics_of("lib.rel").len(), 1);
    assert_eq!(editor.diagnostics_of("main.rel")[0]["range"], range(0, 7, 16));
    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri("lib.rel") } }));
    assert!(editor.diagnostics_of("main.rel").is_empty() && editor.diagnostics_of("lib.rel").is_empty());
}

#[test]
fn hover_gives_the_value_the_unit_and_the_comments() {
    let mut editor = Editor::with(MODEL);
    let text = editor.ask("hover", 4, 27)["contents"]["value"].to_string();
    assert!(text.contains("= 0.002 /h") && text.contains("How often a pump fails."), "{text}");
    assert!(editor.ask("hover", 7, 15).to_string().contains("mean time to the first failure"));
}

#[test]
fn names_are_followed_and_renamed_across_files() {
    let mut editor = Editor::with(MODEL);
    assert_eq!(editor.ask("definition", 4, 27), json!({ "uri": editor.uri("lib.rel"), "range": range(1, 6, 12) }));
    assert_eq!(editor.ask("references", 8, 26).as_array().unwrap().len(), 5);
    let changes = editor.rename(4, 27, "pump rate").unwrap();
    let counts = ["lib.rel", "main.rel", "other.rel"].map(|name| each(&changes[editor.uri(name)], "newText"));
    assert_eq!(counts, [1, 2, 1].map(|count| vec!["`pump rate`"; count]));
    for taken in ["working", "leak", "h"] {
        assert!(editor.rename(4, 27, taken).unwrap_err().contains("has a meaning already"));
    }
    assert!(editor.rename(7, 15, "other").is_err());
}

#[test]
fn a_loop_name_or_an_outcome_is_not_the_parameter_of_that_name() {
    let text =
        "param day = 2\nnetwork n { node shift: [day, night] = [0.5, 0.5] }\nreport sum(day for day in 1..3) + day\n";
    let mut editor = Editor::with(text);
    assert_eq!(
        editor
            .ask("references", 0, 7)
            .as_array()
            .unwrap()
            .iter()
            .map(|found| found["range"].clone())
            .collect::<Vec<_>>(),
        [range(0, 6, 9), range(2, 34, 37)]
    );
}

#[test]
fn half_typed_lines_are_completed() {
    let mut editor = Editor::with("");
    for (ending, wanted, unwanted) in [
        ("report unava", "unavailability", "life"),
        ("report 2 * la", "lambda", "working"),
        ("report probability(pump.", "broken", "lambda"),
        ("let d = weibull(scale: 5 h, ", "shape", "sigma"),
        ("component c { life: 5 h; re", "repair", "report"),
        ("fit f {\n  family: ", "lognormal", "lambda"),
        ("report mttf(pump) using ", "simulation", "mttf"),
        ("process p {\n  states: up, worn\n  up -> ", "worn", "broken"),
        ("for stage in 1..3 {\n  let x[st", "stage", "broken"),
        ("param wait = 5 ", "week", "lambda"),
        ("com", "component", "lambda"),
    ] {
        let text = format!("{MODEL}{ending}");
        editor.type_in("main.rel", &text);
        let labels = each(&editor.ask("completion", text.lines().count() - 1, 999), "label");
        assert!(
            labels.iter().any(|label| label == wanted) && !labels.iter().any(|label| label == unwanted),
            "{ending}: {labels:?}"
        );
    }
}

#[test]
fn every_feature_answers_at_every_stage_of_typing() {
    let mut editor = Editor::with("");
    let text = std::fs::read_to_string("examples/cold_store.rel").unwrap().replace("mu", "µ𝜆");
    for (end, _) in text.char_indices().step_by(7) {
        editor.type_in("main.rel", &text[..end]);
        for feature in
            ["hover", "completion", "definition", "prepareRename", "documentSymbol", "formatting", "codeAction"]
        {
            let answer = editor.request(
                &format!("textDocument/{feature}"),
                editor.parameters(text[..end].matches('\n').count(), end % 50),
            );
            assert!(answer.is_ok(), "{feature} after {:?}", &text[..end]);
        }
    }
}

#[test]
fn the_outline_and_the_format_follow_the_text() {
    let mut editor = Editor::with(&MODEL.replace("  down: broken", "down:broken"));
    let symbols = editor.ask("documentSymbol", 0, 0);
    assert_eq!(each(&symbols, "name"), ["pump", "life", "probability(pump.broken)", "expect mttf(pump) > 1 year"]);
    assert_eq!(each(&symbols[0]["children"], "name"), ["working", "broken"]);
    assert_eq!(symbols[0]["range"]["end"], json!({ "line": 6, "character": 1 }));
    assert_eq!(editor.ask("formatting", 0, 0)[0]["newText"], MODEL);
}

#[test]
fn cheap_results_are_hinted_and_costly_ones_hold_nothing_up() {
    let mut editor = Editor::with(MODEL);
    assert_eq!(
        each(&editor.ask("inlayHint", 0, 0), "label"),
        ["= 500.000 h", "= 0.500000, 0.750000", "FAIL 500.000 h"]
    );
    editor.type_in("main.rel", &format!("{MODEL}report availability(pump) using simulation(precision: 0.0001%)"));
    editor.start("textDocument/inlayHint", editor.parameters(0, 0));
    assert!(editor.ask("hover", 4, 27).is_object());
    assert_eq!(editor.ask("inlayHint", 0, 0).as_array().unwrap().len(), 3);
}

#[test]
fn it_ends_as_the_protocol_asks() {
    for (is_shut_down, code) in [(true, 0), (false, 1)] {
        let mut editor = Editor::with(MODEL);
        assert!(editor.request("no/suchMethod", json!({})).is_err());
        assert!(!is_shut_down || editor.request("shutdown", Value::Null) == Ok(Value::Null));
        editor.notify("exit", Value::Null);
        assert_eq!(editor.server.wait().unwrap().code(), Some(code));
    }
}

#[test]
fn hints_are_refreshed_when_an_import_changes() {
    let mut editor = Editor::with("");
    let first_hint = |editor: &mut Editor| (each(&editor.ask("inlayHint", 0, 0), "label").remove(0), editor.refreshes);
    editor.ask("hover", 0, 0);
    editor.type_in("main.rel", MODEL);
    assert_eq!(first_hint(&mut editor), ("= 500.000 h".to_owned(), 0));
    std::fs::write(editor.folder.path().join("lib.rel"), "param lambda = 1 / 400 h").unwrap();
    editor.notify("workspace/didChangeWatchedFiles", json!({ "changes": [] }));
    assert_eq!(first_hint(&mut editor), ("= 400.000 h".to_owned(), 1));
    editor.type_in("lib.rel", "param lambda = 1 / 250 h");
    assert_eq!(first_hint(&mut editor), ("= 250.000 h".to_owned(), 2));
}

#[cfg(unix)]
#[test]
fn a_new_file_behind_a_link_outlives_its_first_save() {
    let mut editor = Editor::with("");
    let root = editor.folder.path().to_owned();
    std::fs::create_dir_all(root.join("real/sub")).unwrap();
    std::os::unix::fs::symlink("real", root.join("link")).unwrap();
    std::os::unix::fs::symlink("real/target.rel", root.join("dangling.rel")).unwrap();
    for name in ["link/new.rel", "link/sub/new.rel", "dangling.rel"] {
        let document = json!({ "textDocument": { "uri": editor.uri(name) } });
        let hints =
            |editor: &mut Editor| each(&editor.request("textDocument/inlayHint", document.clone()).unwrap(), "label");
        editor.type_in(name, "report 2 + 3");
        assert_eq!(hints(&mut editor), ["= 5"]);
        std::fs::write(root.join(name), "report 2 + 3").unwrap();
        assert_eq!(hints(&mut editor), ["= 5"]);
        editor.notify("textDocument/didSave", document.clone());
        assert_eq!(hints(&mut editor), ["= 5"]);
        editor.type_in(name, "report 2 + 4");
        assert_eq!(hints(&mut editor), ["= 6"]);
    }
    editor.type_in("link/unsaved.rel", "param x = 7");
    editor.type_in("main.rel", "import \"real/unsaved.rel\"\nreport x");
    assert_eq!(each(&editor.ask("inlayHint", 0, 0), "label"), ["= 7"]);
}

#[test]
fn every_line_end_is_read_as_by_the_command_and_placed_as_by_the_editor() {
    for end in ['\u{85}', '\u{2028}', '\u{2029}'] {
        let mut editor = Editor::with("");
        std::fs::write(editor.folder.path().join("lib.rel"), format!("// a\r\n// b{end}param lambda = 2\r\n")).unwrap();
        let text = format!("import \"lib.rel\"\r// c{end}report 3 * lambda\nreport lambda");
        assert_eq!(crate::support::run(&text.replace("import \"lib.rel\"", "param lambda = 2")).reports().len(), 2);
        editor.type_in("main.rel", &text);
        let hints = editor.ask("inlayHint", 0, 0);
        assert_eq!(each(&hints, "label"), ["= 6", "= 2"]);
        assert_eq!(hints[0]["position"], json!({ "line": 1, "character": 22 }));
        let changes = editor.rename(1, 18, "mu").unwrap();
        let (main, library) = (&changes[editor.uri("main.rel")], &changes[editor.uri("lib.rel")]);
        assert_eq!(
            [&main[0]["range"], &main[1]["range"], &library[0]["range"]],
            [&range(1, 16, 22), &range(2, 7, 13), &range(1, 11, 17)]
        );
    }
}

const TRAINS: &str = "import \"lib.rel\" as lib
// One pump with its supply.
template train(supply, mtbf = 500 h) {
  component pump { life: exponential(mean: mtbf); label: \"Feed pump\" }
  system train = series(supply, pump)
}
component bus { life: exponential(rate: lib.lambda) }
instance a = train(bus, mtbf: 9 h)
report mttf(a.pump) over lib.lambda = [1 /h]
";

#[test]
fn names_are_followed_and_renamed_through_instances() {
    let mut editor = Editor::with(TRAINS);
    assert_eq!(editor.ask("definition", 8, 15)["range"], range(3, 12, 16));
    assert_eq!(editor.ask("definition", 7, 25)["range"], range(2, 23, 27));
    assert!(editor.ask("hover", 8, 15).to_string().contains("Feed pump"));
    let main = editor.uri("main.rel");
    // The member that an instance stands for is renamed with its template.
    for (line, column, count) in [(8, 15, 3), (7, 25, 3), (7, 14, 3), (6, 46, 2), (0, 21, 3)] {
        assert_eq!(each(&editor.rename(line, column, "other").unwrap()[&main], "newText").len(), count, "{line}");
    }
}

#[test]
fn arguments_members_and_columns_are_completed() {
    let mut editor = Editor::with("");
    std::fs::write(editor.folder.path().join("parts.csv"), "Tag,Repair time\nP-1,8 h\n").unwrap();
    let model = format!("{TRAINS}let parts = table(\"parts.csv\")\nlet tags = [row.tag for row in parts]\n");
    for (ending, wanted, unwanted) in [
        ("instance b = train(bus, ", "mtbf", "pump"),
        ("report mttf(a.", "pump", "bus"),
        ("report lib.", "lambda", "bus"),
        ("report 2 * ", "lib", "lambda"),
        ("report sum(row.", "repair_time", "pump"),
        ("template t(size) {\n  let x = 2 * ", "size", "supply"),
        ("template t(size) {\n  ", "instance", "report"),
    ] {
        let text = format!("{model}{ending}");
        editor.type_in("main.rel", &text);
        let labels = each(&editor.ask("completion", text.lines().count() - 1, 999), "label");
        let has = |word: &str| labels.iter().any(|label| label == word);
        assert!(has(wanted) && !has(unwanted), "{ending}: {labels:?}");
    }
    assert!(editor.ask("hover", 10, 17).to_string().contains("`P-1`"));
}

#[test]
fn signature_help_marks_the_argument_being_typed() {
    let mut editor = Editor::with("");
    for (ending, label, active) in [
        ("instance b = train(", "train(supply, mtbf = 500 h)", 0),
        ("instance b = train(mtbf: (1 + ", "train(supply, mtbf = 500 h)", 1),
        ("report percentile(max(1, 2), ", "percentile(value, level)", 1),
    ] {
        editor.type_in("main.rel", &format!("{TRAINS}{ending}"));
        let help = editor.ask("signatureHelp", 9, 999);
        assert_eq!((&help["signatures"][0]["label"], &help["activeParameter"]), (&json!(label), &json!(active)));
    }
}

#[test]
fn the_words_of_other_tools_have_quick_fixes() {
    let mut editor = Editor::with("");
    for (line, fix) in [
        ("component c { mtbf: 5 h }", "life: exponential(mean: 5 h)"),
        ("component c { life: 5 h; mttr: 1 h }", "repair: exponential(mean: 1 h)"),
        ("report mttf(weibull(eta: 5 h, shape: 2))", "scale"),
        ("report mttf(weibull(scale: 5 h, beta: 2))", "shape"),
        ("report pfd(pump)", "unavailability(pump)"),
        ("report b10(pump)", "quantile(pump, 10%)"),
        ("report 3 d", "day"),
        ("report 0.1 per year", "/year"),
    ] {
        editor.type_in("main.rel", &format!("{MODEL}{line}"));
        assert_eq!(each(&editor.ask("codeAction", 0, 0), "title"), [format!("Write `{fix}`")]);
    }
}

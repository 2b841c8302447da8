//! Data files as people save them give the result of the clean file, or a message that says where and why not.

use rel::{Model, Options};

const CLEAN: &str = "hours,failed\n1250.5,1\n300,1\n2000,0\n";
const COLUMNS: &str = "time: \"hours\", event: \"failed\"";

/// A model that loads the file as `lives`, and goes on with `rest`.
fn model_of(bytes: &[u8], columns: &str, rest: &str) -> Result<Model, rel::Diagnostics> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("lives.csv"), bytes).unwrap();
    let text = format!("data lives = load(\"lives.csv\", {columns}, unit: h)\n{rest}");
    Model::from_text(folder.path().join("test.rel"), &text, &Options::default())
}

/// The rate of an exponential fit, which is the failures over the total time; or the messages.
pub fn rate_of(bytes: &[u8], columns: &str) -> Result<f64, String> {
    let results = model_of(bytes, columns, "fit f { data: lives; family: exponential }\nreport f.rate")
        .and_then(|model| model.run());
    results.map(|results| results.reports()[0].rows()[0].value().unwrap()).map_err(|mistakes| mistakes.to_string())
}

#[track_caller]
fn assert_reads(bytes: impl AsRef<[u8]>, columns: &str, truth: f64) {
    let rate = rate_of(bytes.as_ref(), columns).unwrap_or_else(|message| panic!("{message}"));
    assert!((rate / truth - 1.0).abs() < 1e-9, "{rate} should be {truth}");
}

#[track_caller]
fn assert_says(text: &str, columns: &str, words: &str) {
    let message = rate_of(text.as_bytes(), columns).unwrap_err();
    assert!(message.contains(words), "the message lacks {words:?}:\n{message}");
}

#[test]
fn a_spreadsheet_export_equals_the_clean_file() {
    let truth = 2.0 / 3550.5;
    for text in [
        CLEAN,
        "\u{feff}Pump lives, by hours\r\n\r\n  HOURS ;Note;Failed\r\n1.250,5;\"a; b\nc\";TRUE\r\n;;\r\n300;;true\r\n2.000;;False\r\n;;",
        "sep=|\nfailed|hours\nF|1 250,5\nf|3e2\nS|2\u{a0}000",
        "hours\tfailed\r1,250.5\tFailed\r300 h\tfailure\rhours\tfailed\r2,000\tRight censored\r",
        "id, hours, failed\na, \"1250.5\", 1.0\nb,=\"300\",yes\n# a remark\nc,\"2'000\",0.0",
    ] {
        assert_reads(text, COLUMNS, truth);
    }
    assert_reads(
        [0xff, 0xfe].into_iter().chain(CLEAN.bytes().flat_map(|byte| [byte, 0])).collect::<Vec<u8>>(),
        COLUMNS,
        truth,
    );
    assert_reads(b"dura\xe7\xe3o\n1250,5\n300\n", "time: \"DURAÇÃO\"", 2.0 / 1550.5);
    assert_reads(b"\xf7\xe0\xf1\xfb\n4\n", "time: \"часы\", encoding: \"windows-1251\"", 0.25);
    assert_reads(include_bytes!("../fixtures/lives.xlsx"), COLUMNS, truth);
}

#[test]
fn optional_columns() {
    assert_reads(
        "t,e,n,from\n10,1,2,4\n30,0,3,\n50,1,0,0",
        "time: \"t\", event: \"e\", count: \"n\", entry: \"from\"",
        2.0 / 102.0,
    );
    // One failure within 1 h and one survivor of it.
    assert_reads("from,to\n,1\n1,\n", "time: \"from\", upper: \"to\"", 2_f64.ln());
    assert_reads("t,e\n1,found failed\n1,S\n", "time: \"t\", event: \"e\"", 2_f64.ln());
}

#[test]
fn each_asset_has_a_history_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("fleet.csv"), "unit,t,state\nA,1,up\nB,3,up\na,2,Down\nB,1,up\nA,4,up\n")
        .unwrap();
    let text = "data runs = load(\"fleet.csv\", time: \"t\", asset: \"unit\", unit: h)
        data log = load(\"fleet.csv\", time: \"t\", asset: \"unit\", state: \"state\", unit: h)
        fit f { data: runs; family: weibull; renewal: kijima1; shape = 2; q = 1 }
        report f.scale\nreport observed_rate(log, from: up, to: down)";
    let results = Model::from_text(folder.path().join("test.rel"), text, &Options::default()).unwrap().run().unwrap();
    let [scale, rate] = [0, 1].map(|report| results.reports()[report].rows()[0].value().unwrap());
    assert!((scale * scale - (49.0 + 16.0) / 5.0).abs() < 1e-9 && (rate - 1.0 / 9.0).abs() < 1e-15, "{scale} {rate}");
}

#[test]
fn what_is_ambiguous_or_wrong_is_named() {
    let unclear = "hours;failed\n1,000;1\n20;0";
    assert_says(unclear, COLUMNS, "row 2, column `hours`: `1,000` is ambiguous");
    assert_reads(unclear, &format!("{COLUMNS}, decimal: \",\""), 1.0 / 21.0);
    assert_reads(unclear, &format!("{COLUMNS}, decimal: \".\""), 1.0 / 1020.0);
    for (text, words) in [
        ("hours;failed\n1,5;1\n\n2.5;0", "row 4, column `hours`: `2.5` has a decimal point, but `1,5` in row 2"),
        ("hours,failed\n1250,5,1", "row 2: there are 3 cells"),
        ("hours,failed\n12,1\nTotal,1", "row 3: `Total` looks like a summary"),
        ("hours,failed\n12:75,1", "`12:75` is not a number"),
        ("hours,failed\n12 days,1", "`12 days` is not a number"),
        ("hours,failed\n-4,1", "`-4` is negative"),
        ("hours,failed\n4,", "row 2, column `failed`: the cell is empty"),
        ("hours,failed\n4,2", "row 2, column `failed`: `2` does not say how a life ended"),
        ("hours,failed,note\n4,1,\"open\n5,1,\n6,0,", "row 2: a quotation mark is opened"),
        ("hours,failed,Hours\n4,1,5", "two columns are called"),
        ("hour,failed\n4,1", "did you mean `hour`?"),
        ("hours,failed\n", "no rows below the header"),
        ("PK\u{3}\u{4}", "damaged"),
    ] {
        assert_says(text, COLUMNS, words);
    }
}

#[test]
fn totals_and_swallowed_rows_are_not_taken_for_lives() {
    assert_says("unit,hours\na,100\nb,200\nTotal:,300\n", "time: \"hours\"", "row 4: `Total` looks like a summary");
    assert_says("hours,note\n1,\"5 inch\n2,worn\n3,6\"\n4,\n", "time: \"hours\"", "row 2: a quotation mark");
}

#[test]
fn a_row_that_is_commented_out_or_too_long_is_not_guessed_at() {
    assert_says("id,hours\n1,100\n#2,9000\n", "time: \"hours\"", "row 3: this row starts with `#`");
    assert_says("id;hours\n1;100\n2;5;200\n", "time: \"hours\"", "row 3: there are 3 cells");
    assert_reads("id;hours;;\n#1;100;;note\n#2;300;;\n", "time: \"hours\"", 0.005);
}

#[test]
fn flags_get_a_warning_unless_their_column_says_that_one_is_a_failure() {
    let warns = |argument: &str, name: &str, [first, second]: [&str; 2]| {
        let text = format!("hours;{name}\n10;{first}\n30;{second}\n");
        let columns = format!("time: \"hours\", {argument}: \"{name}\"");
        let model = model_of(text.as_bytes(), &columns, "report reliability(lives, 20 h)").unwrap();
        assert_eq!(model.run().unwrap().reports()[0].rows()[0].value(), Some(0.5), "{name}");
        model.warnings().to_string().contains("mean that a unit failed")
    };
    let unclear = "cens|c|running|status|censored|ok|not failed|NoFailure|unfailed|failure_free|eventfree|event type|\
        failed or censored|status (0 = failed)|censored=1, failed=0|failed (1=no)|no failure=1";
    for name in unclear.split('|') {
        for flags in [["1", "0"], ["TRUE", "false"], ["yes", "no"], ["Y", "N"], ["1.0", "0.0"]] {
            assert!(warns("event", name, flags), "{name}");
        }
        assert!(!warns("event", name, ["F", "S"]), "{name}");
    }
    let clear = "failed|Failure|event|HasFailed|is_broken|pump failed?|Failed (Y/N)|failed (1=yes, 0=no)|Ausfall|\
        status (1 = failure, 0 = censored)|status (0=no failure, 1=failure)";
    for name in clear.split('|') {
        assert!(!warns("event", name, ["1", "0"]), "{name}");
    }
    assert!(warns("state", "running", ["1", "0"]));
    let log = "report observed_rate(lives, from: 1, to: 0)";
    assert!(model_of(b"t,running\n4,1\n1,0", "time: \"t\", state: \"running\"", log).unwrap().warnings().is_empty());
}

#[test]
fn an_error_about_one_observation_names_its_row() {
    let says = |rows: &str, rest: &str, words: &str| {
        let (text, columns) =
            (format!("t,e,n,unit\n{rows}"), "time: \"t\", event: \"e\", count: \"n\", asset: \"unit\"");
        let found = model_of(text.as_bytes(), columns, rest).and_then(|model| model.run());
        let message = found.map_or_else(|error| error.to_string(), |results| results.render(rel::Format::Text));
        assert!(message.contains(words), "the message lacks {words:?}:\n{message}");
    };
    let fit = |settings: &str| format!("fit f {{ data: lives; {settings} }}\nreport f");
    // The runs of a unit are not together, one row counts for nothing, and another for three.
    let zero = "50,F,3,a\n7,F,0,a\n\n0,F,1,b\n0,F,1,a\n80,F,1,b\n";
    for settings in [
        "family: weibull",
        "family: gamma; renewal: kijima1",
        "family: best; renewal: kijima2; q = 0.5",
        "family: lognormal; mu ~ flat; sigma = 1",
    ] {
        says(zero, &fit(settings), "`lives.csv`, row 5: these data give no estimate");
    }
    says(zero, &fit("family: best"), "has no density (row 5)");
    let lives = "50,F,2,a\n20,F,1,a\n30,S,1,a\n90,left,1,a\n";
    says(lives, &fit("family: weibull; location = 20 h"), "row 3: these data give no estimate");
    let priors = "family: weibull3; scale ~ flat; shape = 2; location ~ uniform(min: 25 h, max: 40 h)";
    says(lives, &fit(priors), "row 3: the prior of `location`");
    says(lives, &fit("family: weibull; scale = 49 h; shape = 1e5"), "row 2: these data give no estimate");
    says(lives, &fit("family: weibull; method: moments"), "`lives.csv`, row 4");
}

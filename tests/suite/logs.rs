//! Dates, logs of events, a file's own codes and row filters give the lives that they describe, or a located error.

use rel::{Model, Options};

use crate::workbooks::zipped;

const PERIODS: &str = "start: \"from\", end: \"to\"";
const LOG: &str = "date: \"date\", asset: \"unit\", event: \"type\"";

/// The values of the reports, with the warnings; or the errors. The file is loaded as `d`.
pub fn run_on(file: impl AsRef<[u8]>, arguments: &str, rest: &str) -> Result<(Vec<f64>, String), String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("d.csv"), file).unwrap();
    let text = format!("data d = load(\"d.csv\", {arguments})\n{rest}");
    let model =
        Model::from_text(folder.path().join("test.rel"), &text, &Options::default()).map_err(|own| own.to_string())?;
    let results = model.run().map_err(|own| own.to_string())?;
    let values = results.reports().iter().flat_map(|report| report.rows()).filter_map(|row| row.value()).collect();
    Ok((values, model.warnings().to_string()))
}

/// The hours for each failure.
fn mean_life(file: impl AsRef<[u8]>, arguments: &str) -> Result<(f64, String), String> {
    run_on(file, arguments, "fit f { data: d; family: exponential }\nreport 1 / f.rate")
        .map(|(values, warnings)| (values[0], warnings))
}

#[track_caller]
fn assert_days(file: impl AsRef<[u8]>, arguments: &str, days: f64) {
    let (hours, warnings) = mean_life(file, arguments).unwrap_or_else(|message| panic!("{message}"));
    assert!(
        (hours / 24.0 / days - 1.0).abs() < 1e-6 && warnings.is_empty(),
        "{} days, not {days}\n{warnings}",
        hours / 24.0
    );
}

#[track_caller]
fn assert_says(file: &str, arguments: &str, words: &str) {
    let message = mean_life(file, arguments).map_or_else(|errors| errors, |(_, warnings)| warnings);
    assert!(message.contains(words), "the message lacks {words:?}:\n{message}");
}

#[test]
fn dates_are_read_in_the_usual_forms() {
    for (from, to, days) in [
        ("2020-02-03", "2020-03-14", 40.0),
        ("03.02.2020", "14.03.2020", 40.0),
        ("2/3/2020", "3/14/20", 40.0),
        ("2020/2/3 6:00 PM", "2020/3/14 12:00 am", 39.25),
        ("3 Feb 2020", "\"Saturday, March 14th, 2020\"", 40.0),
        ("03-FEB-20", "14-Mar-20", 40.0),
        ("20200203", "20200314", 40.0),
        ("2020-02-03T01:00:00+01:00", "2020-03-14T06:00:00.0Z", 40.25),
    ] {
        assert_days(format!("from,to\n{from},{to}\n"), PERIODS, days);
    }
}

#[test]
fn day_and_month_are_never_guessed() {
    let open = "from,to\n01/02/2020,01/03/2020\n";
    assert_says(open, PERIODS, "row 2, column `from`: `01/02/2020` is ambiguous");
    assert_days(open, &format!("{PERIODS}, dates: \"day first\""), 29.0);
    assert_days(open, &format!("{PERIODS}, dates: \"month first\""), 1.0);
    assert_says(
        "from,to\n13/02/2020,02/14/2020\n",
        PERIODS,
        "has the month first, but `13/02/2020` in row 2 has the day first",
    );
    assert_says("from,to\n14-02-20,15-03-21\n", PERIODS, "the day first or the year first");
    assert_says("from,to\n14/02/20,15/03/21\n", PERIODS, "is taken to come last");
    assert_says("from,to\n43864,43904\n", PERIODS, "number for the day 2020-02-03");
    assert_says("from,to\n2020-01-01,\n", &format!("{PERIODS}, until: \"01/02/2021\""), "leaves day and month open");
    // A row that is filtered out still shows the order.
    assert_days(
        "from,to,keep\n01/02/2020,01/03/2020,1\n25/02/2020,junk,0\n",
        &format!("{PERIODS}, where: row.keep == 1"),
        29.0,
    );
}

#[test]
fn impossible_dates_are_named_by_row() {
    let until = &format!("{PERIODS}, until: \"2021-01-01\"");
    assert_days("from,to\n2020-12-01,2020-12-11\n2020-12-27,\n", until, 15.0);
    for (row, words) in [
        ("2020-05-01,2020-04-01", "row 3, column `to`: `2020-04-01` is before the start"),
        ("2020-05-01,2021-04-01", "row 3, column `to`: `2021-04-01` is after `until`"),
        ("2020-02-30,2020-04-01", "`2020-02-30` is no day of the calendar"),
        ("2020-02-03,9999-12-31", "too far from the present"),
        (",2020-04-01", "row 3, column `from`: the cell is empty"),
        ("soon,2020-04-01", "`soon` is not a date"),
    ] {
        assert_says(&format!("from,to\n2020-01-01,2020-02-01\n{row}\n"), until, words);
    }
    assert_says("from,to\n2020-01-01,\n", PERIODS, "say when the observation ended");
    assert_says(
        "from,to,unit\n2020-01-01,2020-03-01,A\n2020-02-01,2020-04-01,a\n",
        &format!("{PERIODS}, asset: \"unit\""),
        "run in row 2",
    );
}

#[test]
fn a_log_gives_the_same_runs_in_any_order() {
    let rows = [
        "2020-01-01,A,NEW",
        "2020-01-11,A,CM",
        "2020-01-11,A,PM",
        "2020-01-21,A,cm",
        "2020-01-05,B,NEW",
        "2020-01-25,B,PM",
    ];
    let arguments = format!("{LOG}, failed: [\"CM\"], survived: rest");
    for turn in 0..rows.len() {
        let file = format!("date,unit,type\n{}", [&rows[turn..], &rows[..turn]].concat().join("\n"));
        assert_days(&file, &arguments, 20.0);
        assert_days(&file, &format!("{arguments}, until: \"2020-01-31\""), 28.0);
        let weibull = "fit f { data: d; family: weibull; shape = 2 }\nreport f.scale ^ 2 / (1 day) ^ 2";
        assert!((run_on(&file, &arguments, weibull).unwrap().0[0] / 300.0 - 1.0).abs() < 1e-6);
    }
    assert_days(
        "unit,age,type\n1,9,F\n1,4,F\n2,3,S\n1,10,S\n",
        "age: \"age\", asset: \"unit\", event: \"type\", unit: day",
        6.5,
    );
    assert_says("unit,gap\nA,\nA,5\n", "time: \"gap\", asset: \"unit\", unit: day", "first event of its asset");
    assert_days("unit,gap\nA,\nA,5\n", "time: \"gap\", asset: \"unit\", unit: day, where: has(row.gap)", 5.0);
}

#[test]
fn a_dated_log_of_states_gives_its_stays() {
    let file = "date,unit,state\n2020-01-01,A,up\n2020-01-11,A,down\n2020-01-13,A,up\n";
    let arguments = "date: \"date\", asset: \"unit\", state: \"state\", until: \"2020-01-23\"";
    let (found, _) = run_on(file, arguments, "report observed_rate(d, from: up, to: down) * 20 days").unwrap();
    assert!((found[0] - 1.0).abs() < 1e-12);
}

#[test]
fn a_file_has_its_own_codes() {
    let (flags, columns) = ("t,cens\n1,0\n2,1.0\n3,TRUE\n", "time: \"t\", event: \"cens\", unit: day");
    assert_days(flags, &format!("{columns}, survived: [1], failed: [0]"), 6.0);
    assert_days(flags, &format!("{columns}, survived: 1, failed: rest"), 6.0);
    assert_says(flags, &format!("{columns}, survived: [1]"), "row 2, column `cens`: `0` does not say how a life ended");
    assert_says(flags, &format!("{columns}, survived: [1], failed: [1]"), "a code of both");
    let modes = "t,cens\n1,seal\n2,bearing\n3,\n";
    assert_days(modes, &format!("{columns}, failed: [\"Seal\"], survived: rest"), 6.0);
    assert_says(
        modes,
        &format!("{columns}, failed: [\"seal\", \"baering\"], survived: rest"),
        "no row has the code `baering`",
    );
    assert_says(
        modes,
        &format!("{columns}, survived: [\"seal\"], failed: rest"),
        "row 4, column `cens`: the cell is empty",
    );
}

#[test]
fn a_filter_follows_a_sweep() {
    let (file, arguments) = ("t,size\n10,1\n30,2\n80,3\n", "time: \"t\", unit: h, where: row.size <= most");
    let (found, _) = run_on(file, arguments, "param most = 1\nreport count(d) over most = 1..3").unwrap();
    assert_eq!(found, [1.0, 2.0, 3.0]);
    assert_says(file, "time: \"t\", unit: h, where: row.size > 5", "no row of the file passes");
    assert_says(file, "time: \"t\", unit: h, where: row.sise > 5", "has no column `sise`");
}

#[test]
fn a_workbook_has_cells_of_dates_and_durations() {
    let workbook = |rows: &[[&str; 3]]| {
        let cell = |value: &str| match value.split_once(' ') {
            Some(("date", value)) => {
                format!("<table:table-cell office:value-type='date' office:date-value='{value}'/>")
            }
            Some(("time", value)) => {
                format!("<table:table-cell office:value-type='time' office:time-value='{value}'/>")
            }
            _ => format!("<table:table-cell office:value-type='string'><text:p>{value}</text:p></table:table-cell>"),
        };
        let rows: String =
            rows.iter().map(|row| format!("<table:table-row>{}</table:table-row>", row.map(cell).concat())).collect();
        zipped(&[
            ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
            ("META-INF/manifest.xml", "<manifest:manifest/>"),
            (
                "content.xml",
                &format!(
                    "<office:document-content><table:table table:name='a'>{rows}</table:table></office:document-content>"
                ),
            ),
        ])
    };
    let rows = [
        ["from", "to", "run"],
        ["date 2020-02-03", "date 2020-03-04T12:00:00", "time PT36H00M00S"],
        ["13/02/2020", "14/02/2020", "x"],
    ];
    assert_days(workbook(&rows[..2]), PERIODS, 30.5);
    assert_days(workbook(&rows[..2]), "time: \"run\", unit: min", 1.5);
    assert_days("run\n36:00:00\n", "time: \"run\", unit: min", 1.5);
    assert!(mean_life(workbook(&rows), PERIODS).unwrap_err().contains("may have swapped day and month"));
}

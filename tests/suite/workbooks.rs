//! A formula that sums up other rows is refused, and one that gives the value of its own row is read.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;

use crate::load::rate_of;

/// The saved values of the rows 2 to 5, in the columns `start`, `hours` and `end`.
const VALUES: [[f64; 3]; 4] = [[0.0, 10.0, 10.0], [10.0, 20.0, 30.0], [30.0, 35.0, 65.0], [65.0, 15.0, 80.0]];
const NAMES: [&str; 3] = ["start", "hours", "end"];

/// Cells such as `B5`, each with its formula.
type Formulas<'a> = &'a [(&'a str, &'a str)];

pub fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in files {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Writes each cell from its address, its formula and its value.
fn rows(formulas: Formulas<'_>, cell: impl Fn(&str, Option<String>, f64) -> String) -> Vec<String> {
    let row = |(values, row): (&[f64; 3], usize)| {
        let of_column = |(&value, column): (&f64, char)| {
            let address = format!("{column}{row}");
            let formula = formulas.iter().find(|(own, _)| *own == address);
            cell(&address, formula.map(|(_, text)| text.replace('&', "&amp;").replace('"', "&quot;")), value)
        };
        values.iter().zip('A'..).map(of_column).collect()
    };
    VALUES.iter().zip(2..).map(row).collect()
}

/// A formula that starts with `<` is a whole element.
fn xlsx(formulas: Formulas<'_>) -> Vec<u8> {
    let rows = rows(formulas, |address, formula, value| {
        let element = |text: String| if text.starts_with('<') { text } else { format!("<f>{text}</f>") };
        format!("<c r='{address}'>{}<v>{value}</v></c>", formula.map(element).unwrap_or_default())
    });
    let header = NAMES.map(|name| format!("<c t='inlineStr'><is><t>{name}</t></is></c>")).concat();
    let sheet = format!(
        "<worksheet><sheetData><row>{header}</row><row>{}</row></sheetData></worksheet>",
        rows.join("</row><row>")
    );
    let relation = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!("<Relationships><Relationship Id='r1' Type='{kind}' Target='{target}'/></Relationships>")
    };
    let workbook = "<workbook xmlns:r='http://schemas.openxmlformats.org/officeDocument/2006/relationships'>
        <sheets><sheet name='My pumps' sheetId='1' r:id='r1'/></sheets>
        <definedNames><definedName name='lives'>'My pumps'!$B$2:$B$4</definedName></definedNames></workbook>";
    zipped(&[
        ("_rels/.rels", &relation("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", workbook),
        ("xl/_rels/workbook.xml.rels", &relation("worksheet", "worksheets/sheet1.xml")),
        ("xl/worksheets/sheet1.xml", &sheet),
    ])
}

fn ods(formulas: Formulas<'_>) -> Vec<u8> {
    let rows = rows(formulas, |_, formula, value| {
        let formula = formula.map(|text| format!("table:formula=\"{text}\"")).unwrap_or_default();
        format!("<table:table-cell {formula} office:value-type='float' office:value='{value}'/>")
    });
    let header = NAMES
        .map(|name| format!("<table:table-cell office:value-type='string'><text:p>{name}</text:p></table:table-cell>"));
    let content = format!(
        "<office:document-content><table:table table:name='My pumps'><table:table-row>{}</table:table-row>\
        <table:table-row>{}</table:table-row></table:table></office:document-content>",
        header.concat(),
        rows.join("</table:table-row><table:table-row>")
    );
    zipped(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ])
}

fn rate(formulas: Formulas<'_>) -> Result<f64, String> {
    let bytes = if formulas[0].1.starts_with("of:") { ods(formulas) } else { xlsx(formulas) };
    rate_of(&bytes, "time: \"hours\"")
}

#[track_caller]
fn assert_summary(formulas: Formulas<'_>, row: usize) {
    let (found, words) = (rate(formulas), format!("row {row}, column `hours`: this formula is a summary"));
    assert!(found.as_ref().is_err_and(|message| message.contains(&words)), "{formulas:?}: {found:?}");
}

#[track_caller]
fn assert_lives(formulas: Formulas<'_>) {
    let found = rate(formulas);
    assert!(found.as_ref().is_ok_and(|rate| (rate * 20.0 - 1.0).abs() < 1e-9), "{formulas:?}: {found:?}");
}

#[test]
fn a_summary_is_refused_however_it_is_written() {
    for formula in [
        "SUM(B2:B4)",
        "+sum( $B$2:$B$4 )",
        "SUM(B$2:B4)",
        "SUM(B2,B3,B4)",
        "SUM(A2:C4)",
        "SUBTOTAL(109,B2:B4)",
        "_xlfn.AGGREGATE(9,6,B2:B4)",
        "ROUND(AVERAGE(B2:B4),1)",
        "MEDIAN(B2:B4)",
        "MAX(B2:B4)",
        "_xlfn.STDEV.S(B2:B4)",
        "SUM(B2:B4)/C5",
        "SUMIF(A2:A4,A5,B2:B4)",
        "SUMIF(A2:A4,A5,C2:C4)",
        "SUMPRODUCT(A2:A4,B2:B4)",
        "SUM(C2:C4)-SUM(A2:A4)",
        "SUM(B:B)",
        "SUM($C:$C)",
        "SUM(Pumps[hours])",
        "SUBTOTAL(109,[hours])",
        "SUM(Pumps[[#Data],[end]])",
        "SUM('My pumps'!B2:B4)",
        "SUM(Log!B2:B40)",
        "SUM(lives)",
        "SUM(B2:INDEX(B:B,ROW()-1))",
        "SUM(B2:OFFSET(B5,-1,0))",
        "SUM(INDIRECT(\"B2:B\"&ROW()-1))",
        "B2+B3+B4",
        "($B$2 + $B$3 + $B$4)/3",
        "of:=SUM([.B2:.B4])",
        "of:=SUBTOTAL(9;[.$B$2:.$B$4])",
        "of:=AVERAGE([$'My pumps'.B2:.B4])",
        "of:=SUM([.B:.B])",
        "of:=[.B2]+[.B3]+[.B4]",
    ] {
        assert_summary(&[("B5", formula)], 5);
    }
    assert_summary(&[("B2", "SUM(B3:B5)")], 2);
    assert_summary(&[("B3", "SUBTOTAL(9,B2:B2)")], 3);
    assert_summary(&[("B4", "SUBTOTAL(9,B2:B3)"), ("B5", "SUBTOTAL(9,B2:B4)")], 4);
    assert_summary(&[("A5", "<f t='shared' ref='A5:C5' si='0'>SUM(A2:A4)</f>"), ("B5", "<f t='shared' si='0'/>")], 5);
    assert_summary(&[("A5", "SUM(A2:A4)"), ("B5", "C5-A5"), ("C5", "SUM(C2:C4)")], 5);
}

#[test]
fn a_formula_for_one_row_is_read() {
    // `#` is the row, and `^` the one above.
    for pattern in [
        "C#-A#",
        "C#-C^",
        "B^+A#",
        "B^+10",
        "SUM(B^,A#)",
        "SUM(C#:F#)",
        "SUM($A$2:A#)",
        "SUM(A$2:A^)",
        "C#-SUM(B$2:B^)",
        "C#-SUMIF(A$2:A^,A#,B$2:B^)",
        "MAX(B$2:B^)+10",
        "MAX(0,C#-A#)",
        "MAX(C:C)-A#",
        "MAX($B$2:$B$2)",
        "IF(C#=\"SUM(B2:B4)\",$F$1,C#)-A#",
        "VLOOKUP(A#,Log!A:B,2,FALSE)",
        "SUMIF(Log!A:A,A#,Log!B:B)",
        "SUMIFS(Log[hours],Log[start],Pumps[[#This Row],[start]])",
        "[@end]-[@start]",
        "Log!B#-Log!B^",
        "SUM(Log!B#:M#)",
        "of:=[.C#]-[.A#]",
        "of:=[.B^]+[.A#]",
        "of:=SUM([.C#:.F#])",
        "of:=[.C#]-SUM([.B$2:.B^])",
    ] {
        let [third, fourth, fifth] = [3, 4, 5].map(|row| {
            pattern
                .replace("#This", "?")
                .replace('#', &row.to_string())
                .replace('^', &(row - 1).to_string())
                .replace('?', "#This")
        });
        assert_lives(&[("B3", &third), ("B4", &fourth), ("B5", &fifth)]);
    }
    assert_lives(&[("B2", "<f t='shared' ref='B2:B5' si='0'>C2-A2</f>"), ("B5", "<f t='shared' si='0'/>")]);
    assert_lives(&[("B3", "SUM(Log!B2:B13)"), ("B4", "8760+120")]);
    assert_lives(&[
        ("B2", "SUM(Log!A2:A9)"),
        ("B3", "SUM(Log!B2:B9)"),
        ("B4", "SUM(Log!C2:C9)"),
        ("B5", "SUM(Log!D2:D9)"),
    ]);
    // A summary beside the lives does not make its row one.
    assert_lives(&[("C5", "SUM(C2:C4)"), ("B5", "$C$5-A5")]);
}

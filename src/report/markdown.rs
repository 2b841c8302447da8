//! Results as Markdown, for a wiki or a review.

use super::Document;
use super::grid::{self, TextTable, grids, remarks};
use crate::ir::heading;

pub fn render(documents: &[&Document], are_named: bool) -> String {
    let mut blocks = Vec::new();
    for document in documents {
        blocks.extend(are_named.then(|| format!("# {}\n", escaped(&document.name))));
        blocks.extend(document.changes().map(|changes| escaped(&changes) + "\n"));
        for report in &document.reports {
            blocks.push(format!(
                "## {}\n\nMethod: {}\n",
                escaped(&heading(&report.name, &report.expression)),
                escaped(&remarks(report))
            ));
            blocks.extend(grids(report, document.tolerance, true).iter().map(table));
            blocks.extend(report.notes.iter().map(|note| escaped(note) + "\n"));
        }
        if !document.expectations.is_empty() {
            blocks.push(format!(
                "## Expectations\n\n{}",
                table(&grid::of_expectations(&document.expectations, document.tolerance))
            ));
        }
    }
    blocks.join("\n")
}

pub fn table(grid: &TextTable) -> String {
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let row = |row: &Vec<String>| {
        line((0..grid.width()).map(|column| row.get(column).map_or(String::new(), |cell| escaped(cell))).collect())
    };
    let rule = (0..grid.width())
        .map(|column| if grid.is_coordinate.get(column) == Some(&true) { "--:" } else { "---" }.to_owned());
    let title = grid.title.as_ref().map_or(String::new(), |title| format!("### {}\n\n", escaped(title)));
    title + &row(&grid.head) + &line(rule.collect()) + &grid.rows.iter().map(row).collect::<String>()
}

/// Text stays text. An underscore inside a word starts no emphasis, so names such as `pump_a` stay readable.
pub fn escaped(text: &str) -> String {
    let letters: Vec<char> = text.chars().collect();
    let is_in_word = |place: usize| {
        place > 0
            && letters[place - 1].is_alphanumeric()
            && letters.get(place + 1).is_some_and(|next| next.is_alphanumeric())
    };
    let escape = |(place, &letter): (usize, &char)| match letter {
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        '&' => "&amp;".to_owned(),
        '_' if is_in_word(place) => letter.to_string(),
        // Some renderers make a link of anything like an address.
        ':' if letters.get(place + 1) == Some(&'/') => "\\:".to_owned(),
        '.' if letters[..place].ends_with(&['w'; 3]) => "\\.".to_owned(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '#' | '~' | '$' | '!' | '@' => format!("\\{letter}"),
        _ if letter.is_control() => " ".to_owned(),
        _ => letter.to_string(),
    };
    letters.iter().enumerate().map(escape).collect()
}

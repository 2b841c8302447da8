//! The few elements that the page is made of. All text is escaped here.

use crate::report::canvas::{Canvas, escaped};

pub fn element(name: &str, text: &str) -> String {
    format!("<{name}>{}</{name}>\n", escaped(text))
}

/// A paragraph, or nothing if there is no text.
pub fn classed(class: &str, text: &str) -> String {
    if text.is_empty() { String::new() } else { format!("<p class=\"{class}\">{}</p>\n", escaped(text)) }
}

pub fn link(anchor: &str, text: &str) -> String {
    format!("<a href=\"#{anchor}\">{}</a>", escaped(text))
}

pub fn figure(class: &str, caption: &str, canvas: &Canvas) -> String {
    let heading = if caption.is_empty() { String::new() } else { element("figcaption", caption) };
    format!("<figure class=\"{class}\">\n{heading}{}</figure>\n", canvas.finish(caption, false))
}

/// A table. A column in which no row has anything is left out, and so is a table without rows.
pub struct HtmlTable {
    head: Vec<String>,
    classes: Vec<&'static str>,
    /// The markup of each cell.
    rows: Vec<Vec<String>>,
}

impl HtmlTable {
    pub fn new(head: &[&str]) -> Self {
        Self { head: head.iter().map(|name| escaped(name)).collect(), classes: Vec::new(), rows: Vec::new() }
    }

    pub fn with_class(mut self, column: usize, class: &'static str) -> Self {
        self.classes.resize(self.classes.len().max(column + 1), "");
        self.classes[column] = class;
        self
    }

    pub fn row<'a>(&mut self, texts: impl IntoIterator<Item = &'a str>) {
        self.rows.push(texts.into_iter().map(escaped).collect());
    }

    /// A row whose first cell is markup.
    pub fn marked_row<'a>(&mut self, first: String, texts: impl IntoIterator<Item = &'a str>) {
        self.rows.push(std::iter::once(first).chain(texts.into_iter().map(escaped)).collect());
    }

    /// The table under a heading, or nothing.
    pub fn titled(&self, title: &str) -> String {
        if self.rows.is_empty() { String::new() } else { element("h3", title) + &self.finish() }
    }

    pub fn finish(&self) -> String {
        let Some(width) = self.rows.iter().map(Vec::len).max() else { return String::new() };
        let is_filled =
            |&column: &usize| self.rows.iter().any(|row| row.get(column).is_some_and(|cell| !cell.is_empty()));
        let columns: Vec<usize> = (0..width).filter(is_filled).collect();
        let line = |cells: &[String], tag: &str| {
            let cell = |&column: &usize| {
                let class = self.classes.get(column).filter(|class| !class.is_empty());
                let class = class.map_or(String::new(), |class| format!(" class=\"{class}\""));
                format!("<{tag}{class}>{}</{tag}>", cells.get(column).map_or("", String::as_str))
            };
            format!("<tr>{}</tr>\n", columns.iter().map(cell).collect::<String>())
        };
        let head =
            if self.head.is_empty() { String::new() } else { format!("<thead>{}</thead>\n", line(&self.head, "th")) };
        let rows: String = self.rows.iter().map(|row| line(row, "td")).collect();
        format!("<div class=\"scroll\"><table>\n{head}<tbody>\n{rows}</tbody></table></div>\n")
    }
}

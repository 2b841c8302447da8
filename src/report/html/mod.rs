//! Results as one page that needs nothing else: no script, no font and no network.

mod inputs;
mod markup;
mod results;
mod summary;
mod times;

use std::path::Path;

use self::markup::{HtmlTable, classed, element, figure, link};
use super::Document;
use super::canvas::escaped;
use super::diagram::Diagram;
use crate::ir::{Model, title};
use crate::source::Sources;
use crate::source::wording::{counted, significant};
use crate::syntax::opening_comment;

/// A longer file is not listed, since it would swamp the page.
const MAX_LINES_LISTED: usize = 1000;

/// What the page shows of one model.
pub struct Section<'a> {
    pub document: &'a Document,
    pub model: &'a Model,
    pub sources: &'a Sources,
    pub diagrams: Vec<Diagram>,
    /// The warnings and the limits that were reached, in words.
    pub messages: Vec<String>,
}

pub fn render(sections: &[Section<'_>]) -> String {
    let title = sections.iter().map(|section| file_name(&section.document.name)).collect::<Vec<_>>().join(", ");
    let articles = sections.iter().zip(1..).map(|(section, number)| article(section, &format!("model-{number}")));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{}</title>\n<style>\n{}</style>\n</head>\n<body>\n{}</body>\n</html>\n",
        escaped(&title),
        include_str!("page.css"),
        articles.collect::<String>()
    )
}

fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or_default()
}

/// All anchors in it start with the prefix.
fn article(section: &Section<'_>, prefix: &str) -> String {
    let Section { document, sources, .. } = *section;
    let anchors: Vec<String> = (1..=document.reports.len()).map(|number| format!("{prefix}-report-{number}")).collect();
    let reports = || document.reports.iter().zip(&anchors);
    let mut chapters = vec![
        ("Results", reports().map(|(report, anchor)| results::report(section, report, anchor)).collect()),
        ("Inputs", inputs::tables(section.model, sources)),
        ("Model", section.diagrams.iter().map(diagram).collect()),
        ("Provenance", provenance(section)),
        ("Source", listings(sources)),
    ];
    chapters.retain(|(_, body)| !body.is_empty());
    let entry = |(name, _): &(&str, String)| {
        let own = reports().filter(|_| *name == "Results");
        let own: String = own
            .map(|(report, anchor)| format!("<li>{}</li>\n", link(anchor, &title(&report.name, &report.expression))))
            .collect();
        let own = if own.is_empty() { own } else { format!("<ul>\n{own}</ul>") };
        format!("<li>{}{own}</li>\n", link(&format!("{prefix}-{name}"), name))
    };
    let description = sources.ids().next().map_or(String::new(), |file| opening_comment(sources.text(file)));
    let mut page = format!("<article>\n{}{}", element("h1", file_name(&document.name)), classed("lead", &description));
    page += &(element("h2", "Summary") + &summary::summary(section, &anchors));
    page +=
        &format!("<nav>\n<h2>Contents</h2>\n<ol>\n{}</ol>\n</nav>\n", chapters.iter().map(entry).collect::<String>());
    page.extend(chapters.iter().map(|(name, body)| format!("<h2 id=\"{prefix}-{name}\">{name}</h2>\n{body}")));
    page + "</article>\n"
}

fn diagram(diagram: &Diagram) -> String {
    figure("diagram", &diagram.title, &diagram.drawn())
        + &classed("remark", diagram.legend.as_deref().unwrap_or_default())
}

/// A path as the model would name it, so that the page is the same from any folder.
fn relative_name(path: &Path, sources: &Sources) -> String {
    let folder = Path::new(sources.first_name()).parent().unwrap_or(Path::new(""));
    path.strip_prefix(folder).unwrap_or(path).display().to_string().replace('\\', "/")
}

fn provenance(Section { document, sources, .. }: &Section<'_>) -> String {
    let mut run = HtmlTable::new(&[]);
    run.row(["Version", concat!("rel ", env!("CARGO_PKG_VERSION"))]);
    run.row(["Seed", &document.seed.to_string()]);
    run.row(["Tolerance", &significant(document.tolerance, 15)]);
    document.flags.iter().for_each(|flag| run.row(["Option", flag]));
    document.overrides.iter().for_each(|(name, value)| run.row(["Option", &format!("--set \"{name}={value}\"")]));
    let mut files = HtmlTable::new(&["File", "SHA-256"]).with_class(1, "digest");
    sources.disk.digests().iter().for_each(|(path, digest)| files.row([&*relative_name(path, sources), digest]));
    run.finish()
        + &files.finish()
        + &classed("remark", "The same version, files and options give the same results on any number of threads.")
}

fn listings(sources: &Sources) -> String {
    let listing = |file| {
        let (name, lines) = (relative_name(Path::new(sources.name(file)), sources), sources.text(file).lines());
        let body = match lines.clone().count() {
            ..=MAX_LINES_LISTED => {
                format!(
                    "<pre>{}</pre>\n",
                    lines.map(|line| format!("<span>{}</span>\n", escaped(line))).collect::<String>()
                )
            }
            count => classed("remark", &format!("It has {}, and is not listed.", counted(count, "line"))),
        };
        element("h3", &name) + &body
    };
    sources.ids().filter(|&file| !sources.name(file).starts_with("--set ")).map(listing).collect()
}

//! Import and export of other tools' formats: Open-PSA and Galileo trees, BIF and XMLBIF networks, and PRISM chains.

mod bif;
mod galileo;
mod network_text;
mod open_psa;
mod prism;
mod unique;
mod xml;

use std::path::Path;

pub(crate) use open_psa::{export as to_open_psa, warnings as open_psa_warnings};
pub(crate) use prism::export as to_prism;

use crate::source::{Diagnostic, FileId, Sources};

type Converted<T> = Result<T, Diagnostic>;

/// An error quotes at most this many characters of the input, so that it stays on one line.
const MAX_QUOTED: usize = 40;
/// This many significant digits write any float exactly.
const EXACT_DIGITS: usize = 17;

/// One `.rel` model for all the files, or their errors. The format is recognised from the text.
pub(crate) fn import(
    paths: &[&Path],
    sources: &mut Sources,
    warnings: &mut Vec<Diagnostic>,
) -> Result<String, Vec<Diagnostic>> {
    let files = collect_all(paths.iter().map(|path| read(path, sources)))?;
    let formats: Vec<Format> = files.iter().map(|&file| Format::of(sources.text(file))).collect();
    let is_apart = |&other: &Format| {
        other != formats[0] && !(other.is_network() && formats[0].is_network()) || other == Format::Galileo
    };
    if let Some(other) = formats.iter().skip(1).position(is_apart).map(|place| place + 1) {
        let [first, second] =
            [0, other].map(|place| format!("`{}` is {}", sources.name(files[place]), formats[place].name()));
        return Err(vec![Diagnostic::unlocated(format!("{first}, and {second}")).help("import them apart")]);
    }
    match formats.first() {
        Some(Format::OpenPsa) => open_psa::import(&files, sources, warnings),
        Some(Format::Galileo) => galileo::import(files[0], sources.text(files[0])).map_err(|error| vec![error]),
        _ => import_networks(&files, paths, sources),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    OpenPsa,
    Galileo,
    Bif,
    XmlBif,
}

impl Format {
    fn of(text: &str) -> Self {
        let mut tags = text.split('<').skip(1);
        let is_root = |tag: &&str| tag.starts_with(char::is_alphabetic);
        match text.trim_start().starts_with('<') {
            true if tags
                .find(is_root)
                .and_then(|tag| tag.get(..3))
                .is_some_and(|tag| tag.eq_ignore_ascii_case("bif")) =>
            {
                Self::XmlBif
            }
            true => Self::OpenPsa,
            false if galileo::is_galileo(text) => Self::Galileo,
            false => Self::Bif,
        }
    }

    fn is_network(self) -> bool {
        matches!(self, Self::Bif | Self::XmlBif)
    }

    fn name(self) -> &'static str {
        match self {
            Self::OpenPsa => "XML",
            Self::Galileo => "a Galileo fault tree",
            Self::Bif | Self::XmlBif => "a network",
        }
    }
}

/// Collects all the values, or else all the errors.
fn collect_all<T>(results: impl Iterator<Item = Converted<T>>) -> Result<Vec<T>, Vec<Diagnostic>> {
    let mut errors = Vec::new();
    let values = results.filter_map(|result| result.map_err(|error| errors.push(error)).ok()).collect();
    if errors.is_empty() { Ok(values) } else { Err(errors) }
}

fn read(path: &Path, sources: &mut Sources) -> Converted<FileId> {
    let text = sources
        .disk
        .read_text(path)
        .map_err(|reason| Diagnostic::unlocated(format!("cannot read `{}`: {reason}", path.display())))?;
    Ok(sources.add(path.display().to_string(), text))
}

fn import_networks(files: &[FileId], paths: &[&Path], sources: &Sources) -> Result<String, Vec<Diagnostic>> {
    let mut networks = Vec::<bif::Network>::new();
    let read = |&file: &FileId| match sources.text(file) {
        text if Format::of(text) == Format::XmlBif => bif::read_xml(file, text),
        text => bif::read(file, text),
    };
    let found = collect_all(files.iter().map(read))?;
    for (mut network, path) in found.into_iter().zip(paths) {
        // Most published networks are called `unknown`, so the name of the file is used instead.
        if network.name.is_empty() || network.name == "unknown" {
            network.name = path.file_stem().map_or("network".to_owned(), |stem| stem.to_string_lossy().into_owned());
        }
        while networks.iter().any(|earlier| earlier.name == network.name) {
            network.name.push('_');
        }
        networks.push(network);
    }
    Ok(network_text::write(&networks))
}

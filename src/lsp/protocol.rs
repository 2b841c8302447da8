//! The parameters of messages, and the protocol's ways of naming files and positions. Its columns count UTF-16 units.

use std::path::{Path, PathBuf};

use lsp_server::ErrorCode;
use lsp_types::{Position, Uri};
use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::source::LINE_ENDS;

#[derive(Clone)]
pub struct RequestError(pub ErrorCode, pub String);

pub type Answer<T = Value> = Result<T, RequestError>;

/// What the server reads of any request or notification about a document. The parameter types of `lsp_types` would
/// refuse a whole message for a URI that is not strictly escaped, or for lack of a field that the server does not use.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Parameters {
    pub text_document: DocumentParameters,
    pub content_changes: Vec<DocumentParameters>,
    #[serde(deserialize_with = "or_default")]
    pub position: Option<RequestedPosition>,
    #[serde(deserialize_with = "or_default")]
    pub range: RequestedRange,
    #[serde(deserialize_with = "or_default")]
    pub context: Option<lsp_types::ReferenceContext>,
    pub new_name: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct DocumentParameters {
    pub uri: Option<String>,
    #[serde(deserialize_with = "or_default")]
    pub version: Option<i32>,
    pub text: Option<String>,
}

/// Wider than a [`Position`], so that any large number can stand for the end of a line.
#[derive(Clone, Copy, Deserialize)]
pub struct RequestedPosition {
    line: u64,
    character: u64,
}

#[derive(Clone, Copy, Default, Deserialize)]
pub struct RequestedRange {
    pub start: Option<RequestedPosition>,
    pub end: Option<RequestedPosition>,
}

/// Reads a malformed field as a missing one.
fn or_default<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(field: D) -> Result<T, D::Error> {
    Ok(serde_json::from_value(Value::deserialize(field)?).unwrap_or_default())
}

/// A URI as the editor spelt it, with any character escaped that RFC 3986 does not allow.
pub fn strict_uri(uri: &str) -> Uri {
    const FORBIDDEN: &AsciiSet = &CONTROLS
        .add(b' ')
        .add(b'"')
        .add(b'<')
        .add(b'>')
        .add(b'[')
        .add(b']')
        .add(b'\\')
        .add(b'^')
        .add(b'`')
        .add(b'{')
        .add(b'|')
        .add(b'}');
    uri.parse()
        .or_else(|_| utf8_percent_encode(uri, FORBIDDEN).to_string().parse())
        .unwrap_or_else(|_| uri_of(&path_of(uri)).parse().expect("an escaped path is a valid URI"))
}

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// How a system writes paths. It is a value, so that both ways can be tested on any system.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PathStyle {
    Unix,
    Windows,
}

const NATIVE: PathStyle = if cfg!(windows) { PathStyle::Windows } else { PathStyle::Unix };

/// A text that has never been saved gets a path that names no file.
pub fn path_of(uri: &str) -> PathBuf {
    NATIVE.path_of(uri).into()
}

pub fn uri_of(path: &Path) -> String {
    NATIVE.uri_of(&path.to_string_lossy())
}

fn starts_with_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic())
}

impl PathStyle {
    /// Takes the forms of RFC 8089.
    fn path_of(self, uri: &str) -> String {
        let Some(rest) = uri.strip_prefix("file:") else { return uri.to_owned() };
        let rest = percent_decode_str(rest).decode_utf8_lossy();
        let (host, path) =
            rest.strip_prefix("//").map_or(("", &*rest), |rest| rest.split_at(rest.find('/').unwrap_or(rest.len())));
        let is_local = host.is_empty() || host.eq_ignore_ascii_case("localhost");
        if self == Self::Unix {
            return if is_local { path } else { &rest }.to_owned();
        }
        let (whole, local) = (rest.trim_start_matches('/'), path.trim_start_matches('/'));
        let path = match host {
            _ if starts_with_drive(whole) => whole.to_owned(),
            _ if is_local && starts_with_drive(local) => local.to_owned(),
            "" if !path.starts_with("//") => path.to_owned(),
            _ => format!("//{whole}"),
        };
        path.replace('/', r"\")
    }

    fn uri_of(self, path: &str) -> String {
        let escaped = |path: &str| utf8_percent_encode(path, ESCAPED).to_string();
        if self == Self::Unix {
            return format!("file://{}", escaped(path));
        }
        // A canonical path starts with `\\?\`, and on a share with `\\?\UNC\`.
        let path = path.replace('\\', "/");
        let local = path.strip_prefix("//?/").unwrap_or(&path);
        if starts_with_drive(local) {
            return format!("file:///{}{}", &local[..2], escaped(&local[2..]));
        }
        format!("file://{}", escaped(path.strip_prefix("//?/UNC/").or(path.strip_prefix("//")).unwrap_or(&path)))
    }
}

/// Reading drops a byte order mark, which would move the columns of the first line, so it becomes a space.
pub fn with_same_columns(text: &str) -> String {
    text.strip_prefix('\u{feff}').map_or_else(|| text.to_owned(), |rest| format!(" {rest}"))
}

/// The offsets at which the editor's lines start in a text. The protocol ends a line only at `\n` and `\r`, so one of its
/// lines may hold several of the language's.
pub struct Lines(Vec<usize>);

impl Lines {
    /// Takes a text as it was read, with every line end made `\n`, and as it is written.
    pub fn new(text: &str, written: &str) -> Self {
        let ends = written.match_indices(LINE_ENDS).filter(|&(offset, _)| !written[offset..].starts_with("\r\n"));
        let mut counts = ends.map(|(_, end)| end.is_ascii());
        let starts = text.match_indices('\n').filter(|_| counts.next().unwrap_or(true)).map(|(offset, _)| offset + 1);
        Self(std::iter::once(0).chain(starts).collect())
    }

    pub fn position(&self, text: &str, offset: usize) -> Position {
        let line = self.0.partition_point(|&start| start <= offset) - 1;
        Position::new(line as u32, text[self.0[line]..offset].encode_utf16().count() as u32)
    }

    /// A place past the end of a line, or of the text, means that end.
    pub fn offset(&self, text: &str, position: Option<RequestedPosition>) -> Answer<usize> {
        let malformed = || RequestError(ErrorCode::InvalidParams, "a position needs a line and a character".to_owned());
        let RequestedPosition { line, character } = position.ok_or_else(malformed)?;
        let Some(&start) = self.0.get(line as usize) else { return Ok(text.len()) };
        let end = self.0.get(line as usize + 1).map_or(text.len(), |next| next - 1);
        let mut units = 0;
        let is_before = |letter: &char| {
            units += letter.len_utf16() as u64;
            units <= character
        };
        Ok(start + text[start..end].chars().take_while(is_before).map(char::len_utf8).sum::<usize>())
    }
}

#[cfg(test)]
mod tests {
    use super::PathStyle::{Unix, Windows};

    #[test]
    fn a_path_survives_its_uri() {
        for (style, path, uri) in [
            (Unix, "/models/válvula 100%#1.rel", "file:///models/v%C3%A1lvula%20100%25%231.rel"),
            (Unix, r"/c:/a\b.rel", "file:///c%3A/a%5Cb.rel"),
            (Windows, r"C:\my models\é.rel", "file:///C:/my%20models/%C3%A9.rel"),
            (Windows, r"\\server\share\a.rel", "file://server/share/a.rel"),
            (Windows, r"\\localhost\share\a.rel", "file://localhost/share/a.rel"),
            (Windows, r"\\wsl$\Debian\a.rel", "file://wsl%24/Debian/a.rel"),
        ] {
            assert_eq!((&*style.uri_of(path), &*style.path_of(uri)), (uri, path));
        }
    }

    #[test]
    fn a_loosely_escaped_uri_keeps_its_path() {
        for uri in ["file:///a/b.rel", "file:///my models/[é].rel", "file:///100%.rel"] {
            assert_eq!(super::path_of(super::strict_uri(uri).as_str()), super::path_of(uri));
        }
    }

    #[test]
    fn every_spelling_names_the_same_file() {
        for uri in ["file:/a/b.rel", "file://localhost/a/b.rel"] {
            assert_eq!(Unix.path_of(uri), "/a/b.rel");
        }
        assert_eq!(Unix.path_of("file://localhost2/b.rel"), "//localhost2/b.rel");
        for uri in ["file:///c%3A/a.rel", "file:/c:/a.rel", "file://c:/a.rel", "file://localhost/c:/a.rel"] {
            assert_eq!(Windows.path_of(uri), r"c:\a.rel");
        }
        for uri in ["file:////server/share/a.rel", "file://///server/share/a.rel"] {
            assert_eq!(Windows.path_of(uri), r"\\server\share\a.rel");
        }
        assert_eq!(Windows.uri_of(r"\\?\C:\a.rel"), "file:///C:/a.rel");
        assert_eq!(Windows.uri_of(r"\\?\UNC\server\share\a.rel"), "file://server/share/a.rel");
        assert_eq!(Windows.path_of("untitled:Untitled-1"), "untitled:Untitled-1");
    }
}

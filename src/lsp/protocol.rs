//! The protocol's ways of naming files and places. Its columns count UTF-16 units.

use std::path::{Path, PathBuf};

use lsp_server::ErrorCode;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Value, json};

use crate::source::{Sources, Span};

pub struct Refusal(pub ErrorCode, pub String);

pub type Answer<T = Value> = Result<T, Refusal>;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// A text that has never been saved gets a path that names no file.
pub fn path_of(uri: &str) -> PathBuf {
    let Some(rest) = uri.strip_prefix("file:") else { return PathBuf::from(uri) };
    let rest = rest
        .strip_prefix("//localhost")
        .or(rest.strip_prefix("//").filter(|rest| rest.starts_with('/')))
        .unwrap_or(rest);
    let path = percent_decode_str(rest).decode_utf8_lossy();
    let has_drive = cfg!(windows) && path.as_bytes().get(2) == Some(&b':');
    PathBuf::from(if has_drive { &path[1..] } else { &path })
}

pub fn uri_of(path: &Path) -> String {
    let path = path.to_string_lossy();
    let path = if cfg!(windows) {
        format!("/{}", path.trim_start_matches(r"\\?\").replace('\\', "/"))
    } else {
        path.into_owned()
    };
    format!("file://{}", utf8_percent_encode(&path, ESCAPED))
}

/// The text with the protocol's line ends only, and with every column where the editor has it.
pub fn with_same_places(text: &str) -> String {
    text.replace(['\u{feff}', '\u{85}', '\u{2028}', '\u{2029}'], " ")
}

pub fn position(sources: &Sources, span: Span) -> Value {
    let before = sources.text(span.file)[..span.range().start].rsplit('\n').next().unwrap_or_default();
    json!({ "line": sources.position(span).line - 1, "character": before.encode_utf16().count() })
}

pub fn range(sources: &Sources, span: Span) -> Value {
    json!({ "start": position(sources, span), "end": position(sources, span.end()) })
}

/// A place past the end of a line, or of the text, means that end.
pub fn offset(text: &str, position: &Value) -> Answer<usize> {
    let malformed = || Refusal(ErrorCode::InvalidParams, "a position needs a line and a character".to_owned());
    let (line, character) = position["line"].as_u64().zip(position["character"].as_u64()).ok_or_else(malformed)?;
    let start: usize = text.split_inclusive('\n').take(line as usize).map(str::len).sum();
    let mut units = 0;
    let is_before = |letter: &char| {
        units += letter.len_utf16() as u64;
        *letter != '\n' && units <= character
    };
    Ok(start + text[start..].chars().take_while(is_before).map(char::len_utf8).sum::<usize>())
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_path_survives_its_uri() {
        let path = Path::new("/models/válvula 100%#1.rel");
        assert_eq!(uri_of(path), "file:///models/v%C3%A1lvula%20100%25%231.rel");
        assert_eq!(path_of(&uri_of(path)), path);
        assert_eq!(path_of("file:/a/b.rel"), path_of("file://localhost/a/b.rel"));
    }
}

//! Bytes to text, for files as editors really save them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Each of these ends a line, and so does `\r\n` as a whole.
pub const LINE_ENDS: [char; 5] = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'];

/// Why some bytes are not text.
#[derive(Debug, PartialEq, Eq)]
pub enum Undecodable {
    Malformed(&'static Encoding),
    Binary,
}

impl std::fmt::Display for Undecodable {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Malformed(encoding) => write!(formatter, "it starts as {} but is damaged", encoding.name()),
            Self::Binary => write!(formatter, "it is not UTF-8, UTF-16 or Windows-1252 text"),
        }
    }
}

/// Decodes UTF-8, UTF-16 or Windows-1252, and makes every line end `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, Undecodable> {
    decode_verbatim(bytes).map(|text| normalise(&text))
}

/// The same with the line ends as they are.
pub fn decode_verbatim(bytes: &[u8]) -> Result<Cow<'_, str>, Undecodable> {
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark_length..])
        .ok_or(Undecodable::Malformed(encoding))?;
    if text.contains('\0') {
        return Err(Undecodable::Binary);
    }
    Ok(text)
}

/// The text in the encoding and with the line ends of a file that it was made from.
pub fn encode_like(text: &str, original: &[u8]) -> Vec<u8> {
    let (encoding, mark_length) = Encoding::for_bom(original).unwrap_or_else(|| (guess_encoding(original), 0));
    let has_returns = encoding.decode_without_bom_handling(original).0.contains("\r\n");
    let text = if has_returns { text.replace('\n', "\r\n") } else { text.to_owned() };
    let body = match encoding {
        _ if encoding == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ if encoding == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => encoding.encode(&text).0.into_owned(),
    };
    [&original[..mark_length], &body].concat()
}

/// Makes every line end `\n`, and drops the marks that some editors put at either end of a file.
pub fn normalise(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    // Within a chunk there is no early exit, so the compiler can vectorise the search.
    let has_other_breaks = text
        .as_bytes()
        .chunks(1024)
        .any(|bytes| bytes.iter().fold(false, |found, byte| found | matches!(byte, 0x0b..=0x0d | 0x85 | 0xa8 | 0xa9)));
    if !has_other_breaks {
        return text.to_owned();
    }
    text.replace("\r\n", "\n").replace(LINE_ENDS, "\n").replace(['\u{b}', '\u{c}'], " ")
}

/// Text in the other encodings has no zero bytes, and the ASCII letters of UTF-16 have one each, on one side.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let zeros_from = |first: usize| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = if bytes.contains(&0) { (zeros_from(0), zeros_from(1)) } else { (0, 0) };
    if even.max(odd) * 8 > bytes.len() {
        if odd > even { UTF_16LE } else { UTF_16BE }
    } else if std::str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "// válvula\nparam µ = 1 /h\n";

    #[test]
    fn every_encoding_and_line_end_reads_as_the_clean_text() {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = CLEAN.replace('\n', line_end);
            for text in [text.clone(), format!("\u{feff}{text}")] {
                let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [text.as_bytes(), &little, &big] {
                    assert_eq!(decode(bytes).as_deref(), Ok(CLEAN));
                }
            }
            assert_eq!(decode(&WINDOWS_1252.encode(&text).0).as_deref(), Ok(CLEAN));
        }
    }

    #[test]
    fn damaged_and_binary_files_are_refused() {
        assert_eq!(decode(b"\xef\xbb\xbfa\xff"), Err(Undecodable::Malformed(UTF_8)));
        assert_eq!(decode(b"PK\x03\x04 a zip file with one \0 in it"), Err(Undecodable::Binary));
    }
}

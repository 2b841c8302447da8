//! The few shapes that SVG pictures are made of. All text is escaped here.

use unicode_width::UnicodeWidthStr;

pub const TEXT_COLOUR: &str = "#1f2933";
pub const LINE_COLOUR: &str = "#616e7c";
/// A longer label is cut short, and shown whole as a tooltip.
const MAX_LABEL_LENGTH: usize = 48;

pub type Point = [f64; 2];

/// For XML and HTML. Characters that XML forbids become spaces.
pub fn escaped(text: &str) -> String {
    let text = text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;");
    text.replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), " ")
}

pub fn shortened(text: &str) -> String {
    if text.chars().count() <= MAX_LABEL_LENGTH {
        text.to_owned()
    } else {
        text.chars().take(MAX_LABEL_LENGTH - 1).chain(['…']).collect()
    }
}

/// Roughly, since the font is the viewer's.
pub fn width_of(text: &str, size: f64) -> f64 {
    0.6 * size * shortened(text).width() as f64
}

#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

#[derive(Default)]
pub struct Canvas {
    body: String,
    pub size: Point,
}

impl Canvas {
    /// Raw SVG, which must hold nothing of the user's.
    pub fn add(&mut self, element: &str) {
        self.body.extend([element, "\n"]);
    }

    /// Centred on its height.
    pub fn text(&mut self, [x, y]: Point, text: &str, size: f64, anchor: Anchor, colour: &str) {
        let (anchor, short) = (["start", "middle", "end"][anchor as usize], shortened(text));
        let whole = if short == text { String::new() } else { format!("<title>{}</title>", escaped(text)) };
        self.add(&format!(
            r#"<text x="{x:.1}" y="{:.1}" font-size="{size}" text-anchor="{anchor}" fill="{colour}">{}{whole}</text>"#,
            y + 0.35 * size,
            escaped(&short)
        ));
    }

    /// It is never cut short, and the picture grows to hold it.
    pub fn heading(&mut self, [x, y]: Point, text: &str) {
        self.add(&format!(
            r#"<text x="{x:.1}" y="{:.1}" font-size="14" font-weight="bold" fill="{TEXT_COLOUR}">{}</text>"#,
            y + 5.0,
            escaped(text)
        ));
        self.size[0] = self.size[0].max(2.0 * x + 9.5 * text.width() as f64);
    }

    pub fn rectangle(&mut self, [x, y]: Point, [width, height]: Point, style: &str) {
        self.add(&format!(r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" {style}/>"#));
    }

    pub fn circle(&mut self, [x, y]: Point, radius: f64, style: &str) {
        self.add(&format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" {style}/>"#));
    }

    pub fn path(&mut self, steps: &str, style: &str) {
        self.add(&format!(r#"<path d="{steps}" {style}/>"#));
    }

    pub fn lines(&mut self, points: &[Point], style: &str) {
        let steps: Vec<String> = points.iter().map(|[x, y]| format!("{x:.1} {y:.1}")).collect();
        self.path(&format!("M{}", steps.join("L")), style);
    }

    pub fn wire(&mut self, points: &[Point]) {
        self.lines(points, &format!(r#"fill="none" stroke="{LINE_COLOUR}" stroke-width="1.3""#));
    }

    pub fn arrowhead(&mut self, from: Point, [x, y]: Point) {
        let (sine, cosine) = (y - from[1]).atan2(x - from[0]).sin_cos();
        let corner = |side: f64| [x - 9.0 * cosine - side * sine, y - 9.0 * sine + side * cosine];
        self.lines(&[[x, y], corner(3.5), corner(-3.5)], &format!(r#"fill="{LINE_COLOUR}""#));
    }

    pub fn place(&mut self, [x, y]: Point, other: &Self) {
        self.add(&format!("<g transform=\"translate({x:.1} {y:.1})\">\n{}</g>", other.body));
        self.size = [self.size[0].max(x + other.size[0]), self.size[1].max(y + other.size[1])];
    }

    /// Inside HTML it needs no namespace.
    pub fn finish(&self, title: &str, stands_alone: bool) -> String {
        let ([width, height], namespace) =
            (self.size.map(f64::ceil), if stands_alone { r#" xmlns="http://www.w3.org/2000/svg""# } else { "" });
        format!(
            "<svg{namespace} role=\"img\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\">\n\
             <title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}</svg>\n",
            escaped(title),
            self.body
        )
    }
}

//! A canvas. Styles are attributes, so that a saved figure looks the same anywhere.

use crate::page::escape;

pub(super) const INK: &str = "#1d2430";

/// A rectangle on the canvas.
#[derive(Debug, Clone, Copy)]
pub(super) struct Area {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Area {
    pub fn right(self) -> f64 {
        self.left + self.width
    }

    pub fn bottom(self) -> f64 {
        self.top + self.height
    }

    pub fn attributes(self) -> String {
        let Self { left, top, width, height } = self;
        format!("x=\"{left:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{height:.1}\"")
    }
}

/// Text on a plot. It is escaped as it comes in.
#[derive(Debug, Clone, Default)]
pub(crate) struct Label {
    markup: String,
    pub(super) length: usize,
}

impl From<&str> for Label {
    fn from(text: &str) -> Self {
        Self::default().text(text)
    }
}

impl Label {
    /// Adds plain text.
    pub fn text(self, text: &str) -> Self {
        self.span(text, "")
    }

    /// Adds a symbol in italics.
    pub fn symbol(self, text: &str) -> Self {
        self.span(text, " font-style=\"italic\"")
    }

    pub fn subscript(self, text: &str) -> Self {
        self.span(text, " baseline-shift=\"-25%\" font-size=\"72%\"")
    }

    pub fn superscript(self, text: &str) -> Self {
        self.span(text, " baseline-shift=\"45%\" font-size=\"72%\"")
    }

    /// At most `most` characters of `text`.
    pub fn clipped(text: &str, most: usize) -> Self {
        match text.char_indices().nth(most) {
            Some((end, _)) => Self::from(&text[..end]).text("…"),
            None => text.into(),
        }
    }

    fn span(mut self, text: &str, style: &str) -> Self {
        self.length += text.chars().count();
        self.markup += &format!("<tspan{style}>{}</tspan>", escape(text));
        self
    }
}

/// Where text lies from its point.
#[derive(Debug, Clone, Copy)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
}

#[derive(Debug, Default)]
pub(super) struct Svg(pub String);

impl Svg {
    /// Text, turned anticlockwise by `degrees`.
    pub fn turned(
        &mut self,
        [x, y]: [f64; 2],
        size: f64,
        anchor: Anchor,
        degrees: f64,
        label: &Label,
    ) {
        let anchor = format!("{anchor:?}").to_lowercase();
        let turn = if degrees == 0.0 {
            String::new()
        } else {
            format!(" transform=\"rotate({} {x:.1} {y:.1})\"", -degrees)
        };
        self.0 += &format!(
            "<text x=\"{x:.1}\" y=\"{y:.1}\" font-size=\"{size}\" text-anchor=\"{anchor}\"{turn}>{}</text>",
            label.markup
        );
    }

    pub fn text(&mut self, at: [f64; 2], size: f64, anchor: Anchor, label: &Label) {
        self.turned(at, size, anchor, 0.0, label);
    }

    /// Separate polylines of one style.
    pub fn lines(
        &mut self,
        lines: impl IntoIterator<Item: AsRef<[[f64; 2]]>>,
        colour: &str,
        width: f64,
    ) {
        let mut path = String::new();
        for line in lines {
            for (i, [x, y]) in line.as_ref().iter().enumerate() {
                path += &format!("{}{x:.1} {y:.1}", if i == 0 { 'M' } else { 'L' });
            }
        }
        self.0 += &format!(
            "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" stroke-linejoin=\"round\"/>"
        );
    }

    pub fn dot(&mut self, [x, y]: [f64; 2], radius: f64, colour: &str, hollow: bool) {
        let fill = if hollow { "#fff" } else { colour };
        self.0 += &format!(
            "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" fill=\"{fill}\" stroke=\"{colour}\" stroke-width=\"1.5\"/>"
        );
    }

    pub fn fill(&mut self, area: Area, colour: &str, opacity: f64) {
        self.0 +=
            &format!("<rect {} fill=\"{colour}\" fill-opacity=\"{opacity}\"/>", area.attributes());
    }

    pub fn outline(&mut self, area: Area) {
        self.0 += &format!(
            "<rect {} fill=\"none\" stroke=\"{INK}\" stroke-width=\"1.2\"/>",
            area.attributes()
        );
    }

    pub fn finish(self, width: f64, height: f64, title: &str) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"{}\" \
             font-family=\"Helvetica, Arial, sans-serif\" fill=\"{INK}\"><rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>{}</svg>",
            escape(title),
            self.0
        )
    }
}

//! Building blocks of a self-contained HTML page. Whatever comes in as `&str` stays text.

use base64::prelude::{BASE64_STANDARD, Engine};
use catell::{PairSpectrum, Results};

/// Markup in which all text has been escaped.
#[derive(Debug, Clone, Default)]
pub(crate) struct Html(String);

/// Text that is safe in HTML and SVG, within elements and quoted attributes.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", c as u32),
            '\r' => {}
            _ if c.is_control() && !matches!(c, '\n' | '\t') => escaped.push('\u{fffd}'),
            _ => escaped.push(c),
        }
    }
    escaped
}

pub(crate) fn pair_name(results: &Results, spectrum: &PairSpectrum) -> String {
    spectrum.fields.map(|field| results.fields[field].name.as_str()).join(" × ")
}

pub(crate) fn data_url(media_type: &str, bytes: &[u8]) -> String {
    format!("data:{media_type};base64,{}", BASE64_STANDARD.encode(bytes))
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Html>>(parts: I) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}

impl Html {
    fn within(self, tag: &str, class: &str) -> Self {
        let class = if class.is_empty() { String::new() } else { format!(" class=\"{class}\"") };
        Self(format!("<{tag}{class}>{}</{tag}>", self.0))
    }

    fn element(tag: &str, text: &str) -> Self {
        Self(escape(text)).within(tag, "")
    }

    pub fn paragraph(text: &str) -> Self {
        Self::element("p", text)
    }

    pub fn code(text: &str) -> Self {
        Self::element("pre", text)
    }

    /// A list of messages, styled as `warnings` or `notes`.
    pub fn messages(class: &'static str, messages: &[String]) -> Self {
        messages.iter().map(|text| Self::element("li", text)).collect::<Self>().within("ul", class)
    }

    pub fn table(header: &[&str], rows: impl IntoIterator<Item: AsRef<[String]>>) -> Self {
        Self::marked_table(header, rows.into_iter().map(|cells| (cells, false)))
    }

    /// A table whose rows say whether they fail.
    pub fn marked_table(
        header: &[&str],
        rows: impl Iterator<Item = (impl AsRef<[String]>, bool)>,
    ) -> Self {
        let head = header.iter().map(|name| Self::element("th", name)).collect::<Self>();
        let rows = rows.map(|(cells, fails)| {
            let cells: Self = cells.as_ref().iter().map(|cell| Self::element("td", cell)).collect();
            cells.within("tr", if fails { "fails" } else { "" })
        });
        let rows = (!header.is_empty()).then(|| head.within("tr", "")).into_iter().chain(rows);
        rows.collect::<Self>().within("table", "").within("div", "scroll")
    }

    /// A sentence that stands out, as good news or as bad.
    pub fn verdict(text: &str, fails: bool) -> Self {
        Self(escape(text)).within("p", if fails { "verdict fails" } else { "verdict" })
    }

    /// A figure of so many pixels. It shrinks with the window while it can be read, and then scrolls.
    pub fn wide(self, pixels: f64) -> Self {
        let style = format!("max-width: {pixels:.0}px; min-width: {:.0}px", 0.6 * pixels);
        Self(format!("<div class=\"wide\" style=\"{style}\">{}</div>", self.0))
            .within("div", "scroll")
    }

    /// An SVG from `plot`, with a link that saves it as `name.svg`.
    pub fn figure(svg: &str, name: &str, caption: &str) -> Self {
        let name: String =
            name.chars().map(|c| if c.is_alphanumeric() { c } else { '_' }).collect();
        let (url, caption) = (data_url("image/svg+xml", svg.as_bytes()), escape(caption));
        let link = format!("<a download=\"{name}.svg\" href=\"{url}\">save</a>");
        Self(format!("<figure>{svg}<figcaption>{caption} {link}</figcaption></figure>\n"))
    }

    /// Figures side by side, as many to a row as fit.
    pub fn grid(figures: impl IntoIterator<Item = Self>) -> Self {
        figures.into_iter().collect::<Self>().within("div", "grid")
    }

    /// A part that opens on a click.
    pub fn folded(summary: &str, body: Self) -> Self {
        Self::from_iter([Self::element("summary", summary), body]).within("details", "")
    }
}

/// A page of titled sections, with links to them at the top.
#[derive(Debug)]
pub(crate) struct Page {
    title: String,
    lead: String,
    links: String,
    sections: String,
}

impl Page {
    pub fn new(title: &str, lead: &str) -> Self {
        Self {
            title: escape(title),
            lead: escape(lead),
            links: String::new(),
            sections: String::new(),
        }
    }

    pub fn section(&mut self, title: &str, parts: impl IntoIterator<Item = Html>) {
        let (title, body) = (escape(title), Html::from_iter(parts).0);
        let id = title.to_lowercase().replace(' ', "-");
        self.links += &format!("<a href=\"#{id}\">{title}</a>");
        self.sections += &format!("<section id=\"{id}\"><h2>{title}</h2>\n{body}</section>\n");
    }

    pub fn finish(self) -> String {
        let Self { title, lead, links, sections } = self;
        let (style, version) = (include_str!("page.css"), env!("CARGO_PKG_VERSION"));
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{style}</style></head>\n\
             <body><header><h1>{title}</h1><p>{lead}</p><nav>{links}</nav></header>\n{sections}\
             <footer>Made by catell {version}, after Wolz, Farah, Reischke, Alonso &amp; Nicola.</footer></body></html>\n"
        )
    }
}

//! Python's values as text: the literals of NumPy's headers, and the pickled lists of pandas.

/// The limit on nesting.
const MAX_DEPTH: usize = 32;

#[derive(Debug, PartialEq)]
pub enum Literal {
    Text(String),
    /// A number, `True`, `False` or `None`.
    Word(String),
    /// A list, a tuple, or the keys and values of a dict in turn.
    Items(Vec<Literal>),
}

impl Literal {
    pub fn parse(mut text: &str) -> Option<Self> {
        Self::next(&mut text, 0)
    }

    fn next(rest: &mut &str, depth: usize) -> Option<Self> {
        *rest = rest.trim_start();
        match rest.chars().next().filter(|_| depth < MAX_DEPTH)? {
            '(' | '[' | '{' => {
                let mut items = Vec::new();
                *rest = &rest[1..];
                loop {
                    *rest = rest.trim_start_matches([' ', ',', ':', '\n']);
                    if let Some(after) = rest.strip_prefix([')', ']', '}']) {
                        *rest = after;
                        return Some(Self::Items(items));
                    }
                    items.push(Self::next(rest, depth + 1)?);
                }
            }
            quote @ ('\'' | '"') => {
                let mut is_escaped = false;
                let end = rest[1..].find(|c| {
                    let ends = c == quote && !is_escaped;
                    is_escaped = c == '\\' && !is_escaped;
                    ends
                })?;
                let text = unescape(&rest[1..=end]);
                *rest = &rest[end + 2..];
                Some(Self::Text(text))
            }
            _ => {
                let end =
                    rest.find(|c: char| !c.is_alphanumeric() && c != '-').filter(|&n| n > 0)?;
                let (word, after) = rest.split_at(end);
                *rest = after;
                Some(Self::Word(word.into()))
            }
        }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::Items(items) = self { items } else { &[] }
    }

    /// The value of a dict's key.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let mut pairs = self.items().chunks_exact(2);
        pairs.find(|pair| matches!(&pair[0], Self::Text(own) if own == key)).map(|pair| &pair[1])
    }

    /// The sizes in a tuple. Python 2 wrote them as `5L`.
    pub fn sizes(&self) -> Option<Vec<u64>> {
        let size = |item: &Self| match item {
            Self::Word(word) => word.trim_end_matches('L').parse().ok(),
            _ => None,
        };
        if let Self::Items(items) = self { items.iter().map(size).collect() } else { None }
    }
}

/// Undoes Python's backslashes.
fn unescape(mut text: &str) -> String {
    let mut plain = String::new();
    while let Some((before, after)) = text.split_once('\\') {
        plain.push_str(before);
        let mut letters = after.chars();
        let letter = letters.next().unwrap_or('\\');
        text = letters.as_str();
        let digits = [('x', 2), ('u', 4), ('U', 8)].iter().find(|own| own.0 == letter);
        let code = digits.and_then(|&(_, count)| {
            Some((char::from_u32(u32::from_str_radix(text.get(..count)?, 16).ok()?)?, count))
        });
        let (letter, used) = code.unwrap_or(match letter {
            'n' => ('\n', 0),
            't' => ('\t', 0),
            other => (other, 0),
        });
        plain.push(letter);
        text = &text[used..];
    }
    plain + text
}

/// The texts and integers in a pickle of protocol 0, in order. Nothing in it is run, and one that
/// holds any other object gives `None`.
pub fn pickled_texts(mut pickle: &str) -> Option<Vec<String>> {
    let (mut texts, mut kept) = (Vec::<String>::new(), std::collections::HashMap::new());
    let mut last_was_text = false;
    loop {
        let code = pickle.chars().next().filter(char::is_ascii)?;
        pickle = &pickle[1..];
        let mut line = "";
        if "VSILpg".contains(code) {
            (line, pickle) = pickle.split_once('\n')?;
        }
        let count = texts.len();
        match code {
            '.' => return Some(texts),
            'V' => texts.push(unescape(line)),
            'S' => texts.push(unescape(line.get(1..line.len().checked_sub(1)?)?)),
            'I' | 'L' => texts.push(line.trim_end_matches('L').into()),
            'N' => texts.push(String::new()),
            'p' if last_was_text => _ = kept.insert(line, texts.len() - 1),
            'g' => texts.extend(kept.get(line).map(|&place| texts[place].clone())),
            '(' | 'l' | 'a' | 'd' | 's' | 't' | 'p' => {}
            _ => return None,
        }
        last_was_text = texts.len() > count;
    }
}

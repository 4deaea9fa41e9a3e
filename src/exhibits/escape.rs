//! Users' text stays text in every format.

pub fn escape_html(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            // XML forbids these even when they are escaped.
            _ if (c.is_control() && c != '\n') || matches!(c, '\u{FFFE}' | '\u{FFFF}') => escaped.push(' '),
            _ => escaped.push(c),
        }
    }
    escaped
}

pub fn escape_markdown(text: &str) -> String {
    let characters: Vec<char> = text.chars().collect();
    let piece = |(place, &c): (usize, &char)| {
        let is_in_word = place > 0
            && characters[place - 1].is_alphanumeric()
            && characters.get(place + 1).is_some_and(|next| next.is_alphanumeric());
        match c {
            '_' if is_in_word => c.to_string(),
            '|' | '\\' | '*' | '_' | '`' | '[' | '$' | '~' => format!("\\{c}"),
            '<' => "&lt;".to_owned(),
            '&' if !characters.get(place + 1).is_none_or(|next| next.is_whitespace()) => "&amp;".to_owned(),
            _ if c.is_control() => " ".to_owned(),
            _ => c.to_string(),
        }
    };
    characters.iter().enumerate().map(piece).collect()
}

const GREEK: &str = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau upsilon phi chi psi omega";
const SYMBOLS: [(char, &str); 14] = [
    ('−', "-"),
    ('≤', "\\leq"),
    ('≥', "\\geq"),
    ('≠', "\\neq"),
    ('≈', "\\approx"),
    ('∞', "\\infty"),
    ('→', "\\to"),
    ('∂', "\\partial"),
    ('Δ', "\\Delta"),
    ('Σ', "\\Sigma"),
    ('Ψ', "\\Psi"),
    ('Ω', "\\Omega"),
    ('Φ', "\\Phi"),
    ('ο', "o"),
];

/// Text that pdflatex sets with no package. A character that it has no glyph for is shown by its code.
pub fn escape_latex(text: &str) -> String {
    let piece = |c: char| match c {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
        '\\' => "\\textbackslash{}".to_owned(),
        '~' => "\\textasciitilde{}".to_owned(),
        '^' => "\\textasciicircum{}".to_owned(),
        '<' => "\\textless{}".to_owned(),
        '>' => "\\textgreater{}".to_owned(),
        '|' => "\\textbar{}".to_owned(),
        '"' => "''".to_owned(),
        // After `\\`, a bracket or a star would be read as its argument.
        '[' | '*' => format!("{{{c}}}"),
        _ if c.is_control() => " ".to_owned(),
        _ if let Some((_, symbol)) = SYMBOLS.iter().find(|symbol| symbol.0 == c) => {
            format!("\\ensuremath{{{symbol}}}")
        }
        'α'..='ω' => format!(
            "\\ensuremath{{\\{}}}",
            GREEK.split(' ').nth(c as usize - 'α' as usize).unwrap_or_default()
        ),
        _ if c.is_ascii()
            || "–—‘’“”…€ŁłŒœŠšŽžČčŘřĆćŃńŚśŹźŻżŐőŰűĞğİıŞşĚěŇňŤťŮů".contains(c)
            || (('\u{A0}'..='ÿ').contains(&c) && !"«»ÐðÞþ".contains(c)) =>
        {
            c.to_string()
        }
        _ => format!("{{[}}U+{:04X}]", u32::from(c)),
    };
    text.chars().map(piece).collect()
}

/// A cell that a spreadsheet would run as a formula gets an apostrophe in front.
pub fn guard_spreadsheet(text: &str) -> std::borrow::Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err() {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

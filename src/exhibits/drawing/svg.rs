use super::{Anchor, Colour, Drawing, Mark, Paint, TINT};
use crate::exhibits::escape_html;

fn hex([red, green, blue]: Colour) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn element(mark: &Mark) -> String {
    match mark {
        Mark::Path(points, paint) => {
            let points: Vec<String> = points.iter().map(|(x, y)| format!("{x:.2},{y:.2}")).collect();
            let paint = match paint {
                Paint::Fill(colour) => format!("fill=\"{}\"", hex(*colour)),
                Paint::Tint(colour) => format!("fill=\"{}\" fill-opacity=\"{TINT}\"", hex(*colour)),
                Paint::Stroke(colour, width, dashes) => {
                    let dashes: Vec<String> = dashes.iter().map(f64::to_string).collect();
                    let dashes = if dashes.is_empty() {
                        String::new()
                    } else {
                        format!(" stroke-dasharray=\"{}\"", dashes.join(" "))
                    };
                    format!("fill=\"none\" stroke=\"{}\" stroke-width=\"{width}\"{dashes}", hex(*colour))
                }
            };
            format!("<polyline points=\"{}\" {paint}/>\n", points.join(" "))
        }
        Mark::Text((x, y), text, style) => {
            let anchor = match style.anchor {
                Anchor::Start => "start",
                Anchor::Middle => "middle",
                Anchor::End => "end",
            };
            let turn = if style.is_turned {
                format!(" transform=\"rotate(-90 {x:.2} {y:.2})\"")
            } else {
                String::new()
            };
            let (size, colour, text) = (style.size, hex(style.colour), escape_html(text));
            format!(
                "<text x=\"{x:.2}\" y=\"{y:.2}\" font-size=\"{size}\" fill=\"{colour}\" text-anchor=\"{anchor}\"{turn}>{text}</text>\n"
            )
        }
    }
}

impl Drawing {
    pub fn svg(&self) -> String {
        let (width, height, title) = (self.width, self.height, escape_html(&self.description));
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"{width:.1}pt\" height=\"{height:.1}pt\" viewBox=\"0 0 {width:.1} {height:.1}\" \
             font-family=\"Arimo, Arial, Helvetica, 'Liberation Sans', sans-serif\" stroke-linejoin=\"round\">\n\
             <title>{title}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            self.marks.iter().map(element).collect::<String>()
        )
    }
}

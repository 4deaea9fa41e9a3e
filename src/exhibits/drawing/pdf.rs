//! One page with its font embedded, as journals ask. It holds no date, so the same figure has the same bytes.

use std::collections::BTreeMap;

use pdf_writer::types::{CidFontType, FontFlags, LineJoinStyle, SystemInfo, UnicodeCmap};
use pdf_writer::{Content, Finish, Name, Pdf, Rect, Ref, Str, TextStr};
use ttf_parser::GlyphId;

use super::{Anchor, Colour, Drawing, FONT, FONT_FILE, Mark, Paint, TINT, advance, glyph, text_width};

const FONT_NAME: Name = Name(b"Arimo");
const TINT_NAME: Name = Name(b"Tint");
const IDENTITY: SystemInfo =
    SystemInfo { registry: Str(b"Adobe"), ordering: Str(b"Identity"), supplement: 0 };

fn rgb(colour: Colour) -> [f32; 3] {
    colour.map(|channel| f32::from(channel) / 255.0)
}

impl Drawing {
    /// The page's operators. It adds the glyphs that they use to `glyphs`.
    fn content(&self, glyphs: &mut BTreeMap<u16, char>) -> Vec<u8> {
        let place = |(x, y): (f64, f64)| {
            (((x * 100.0).round() / 100.0) as f32, (((self.height - y) * 100.0).round() / 100.0) as f32)
        };
        let mut content = Content::new();
        content.set_line_join(LineJoinStyle::RoundJoin);
        for mark in &self.marks {
            content.save_state();
            match mark {
                Mark::Path(points, paint) => {
                    let (Paint::Fill(colour) | Paint::Tint(colour) | Paint::Stroke(colour, ..)) = *paint;
                    let [red, green, blue] = rgb(colour);
                    match *paint {
                        Paint::Fill(_) => content.set_fill_rgb(red, green, blue),
                        Paint::Tint(_) => content.set_fill_rgb(red, green, blue).set_parameters(TINT_NAME),
                        Paint::Stroke(_, width, dashes) => content
                            .set_stroke_rgb(red, green, blue)
                            .set_line_width(width as f32)
                            .set_dash_pattern(dashes.iter().map(|&dash| dash as f32), 0.0),
                    };
                    for (position, (x, y)) in points.iter().copied().map(place).enumerate() {
                        if position == 0 {
                            content.move_to(x, y)
                        } else {
                            content.line_to(x, y)
                        };
                    }
                    if matches!(paint, Paint::Stroke(..)) {
                        content.stroke()
                    } else {
                        content.fill_nonzero()
                    };
                }
                Mark::Text(at, text, style) => {
                    let share = match style.anchor {
                        Anchor::Start => 0.0,
                        Anchor::Middle => 0.5,
                        Anchor::End => 1.0,
                    };
                    let ((x, y), back) = (place(*at), (share * text_width(text, style.size)) as f32);
                    let matrix = if style.is_turned {
                        [0.0, 1.0, -1.0, 0.0, x, y - back]
                    } else {
                        [1.0, 0.0, 0.0, 1.0, x - back, y]
                    };
                    glyphs.extend(text.chars().map(|c| (glyph(c).0, c)));
                    let codes: Vec<u8> = text.chars().flat_map(|c| glyph(c).0.to_be_bytes()).collect();
                    let [red, green, blue] = rgb(style.colour);
                    content
                        .set_fill_rgb(red, green, blue)
                        .begin_text()
                        .set_font(FONT_NAME, style.size as f32);
                    content.set_text_matrix(matrix).show(Str(&codes)).end_text();
                }
            }
            content.restore_state();
        }
        content.finish().to_vec()
    }

    pub fn pdf(&self) -> Vec<u8> {
        let [catalog, tree, page, contents, tint, font, descendant, descriptor, file, unicode, info] =
            std::array::from_fn(|id| Ref::new(id as i32 + 1));
        let mut pdf = Pdf::new();
        // The version that pdflatex includes without a warning.
        pdf.set_version(1, 5);
        pdf.catalog(catalog).pages(tree);
        pdf.pages(tree).kids([page]).count(1);
        pdf.document_info(info).title(TextStr(&self.description));
        let mut writer = pdf.page(page);
        writer
            .media_box(Rect::new(0.0, 0.0, self.width as f32, self.height as f32))
            .parent(tree)
            .contents(contents);
        let mut resources = writer.resources();
        resources.fonts().pair(FONT_NAME, font);
        resources.ext_g_states().pair(TINT_NAME, tint);
        resources.finish();
        writer.finish();
        pdf.ext_graphics(tint).non_stroking_alpha(TINT as f32);
        let mut glyphs = BTreeMap::new();
        pdf.stream(contents, &self.content(&mut glyphs));

        pdf.type0_font(font)
            .base_font(FONT_NAME)
            .encoding_predefined(Name(b"Identity-H"))
            .descendant_font(descendant)
            .to_unicode(unicode);
        let mut writer = pdf.cid_font(descendant);
        writer
            .subtype(CidFontType::Type2)
            .base_font(FONT_NAME)
            .system_info(IDENTITY)
            .font_descriptor(descriptor)
            .cid_to_gid_map_predefined(Name(b"Identity"));
        let (mut widths, mut characters) = (writer.widths(), UnicodeCmap::new(Name(b"Custom"), IDENTITY));
        for (&glyph, &c) in &glyphs {
            widths.same(glyph, glyph, 1000.0 * advance(GlyphId(glyph)) as f32);
            characters.pair(glyph, c);
        }
        widths.finish();
        writer.finish();
        pdf.cmap(unicode, &characters.finish());
        let (bounds, scaled) = (FONT.global_bounding_box(), |units: i16| {
            1000.0 * f32::from(units) / f32::from(FONT.units_per_em())
        });
        pdf.font_descriptor(descriptor)
            .name(FONT_NAME)
            .flags(FontFlags::SYMBOLIC)
            .bbox(Rect::new(
                scaled(bounds.x_min),
                scaled(bounds.y_min),
                scaled(bounds.x_max),
                scaled(bounds.y_max),
            ))
            .italic_angle(0.0)
            .ascent(scaled(FONT.ascender()))
            .descent(scaled(FONT.descender()))
            .cap_height(scaled(FONT.capital_height().unwrap_or(FONT.ascender())))
            .stem_v(90.0)
            .font_file2(file);
        pdf.stream(file, FONT_FILE).pair(Name(b"Length1"), FONT_FILE.len() as i32);
        pdf.finish()
    }
}

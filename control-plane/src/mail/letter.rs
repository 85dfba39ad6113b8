//! What a mail says, and its text and HTML forms.

use uuid::Uuid;

use crate::mailer::Message;

/// All of it is plain text, which is escaped for the HTML form.
pub struct Letter {
    pub subject: String,
    pub paragraphs: Vec<String>,
    /// A label and an address.
    pub link: Option<(String, String)>,
}

impl Letter {
    pub(super) fn addressed_to(&self, to: &str) -> Message {
        let mut text = self.paragraphs.clone();
        let mut html: Vec<_> = self.paragraphs.iter().map(|paragraph| escape(paragraph)).collect();
        if let Some((label, url)) = &self.link {
            text.push(format!("{label}:\n{url}"));
            html.push(format!("<a href=\"{}\">{}</a>", escape(url), escape(label)));
        }
        Message {
            id: Uuid::new_v4(),
            to: to.to_owned(),
            subject: self.subject.replace(char::is_control, " "),
            text: text.join("\n\n") + "\n",
            html: format!(
                "<!doctype html>\n<html><body>\n<p>{}</p>\n</body></html>\n",
                html.join("</p>\n<p>")
            ),
        }
    }
}

fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.into_iter().fold(text.to_owned(), |text, (special, entity)| text.replace(special, entity))
}

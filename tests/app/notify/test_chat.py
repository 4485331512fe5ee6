"""Slack and Teams cannot be run here, so these check the shapes that their documentation gives."""

from tests.app.notify.plant import LIMITED, add_target, announce, hurry
from tests.servers import wait_until

MARKUP = "<!channel> *a* & [b](https://x.example)"


def test_a_burst_is_one_message_in_which_text_stays_text(worker, receiver):
    api = worker(public_url="https://qa.example")
    api.define(LIMITED)
    add_target(api, f"{receiver.url}/slack", "slack", kind="slack")
    add_target(api, "http://127.0.0.1:9/teams", "teams", kind="teams", proxy=receiver.url)
    api.sql("UPDATE targets SET free_at = now() + '1 h'")
    for number in range(30):
        announce(api, "opened", number, sentence="ß" * 5000)
    announce(api, "opened", 99, sentence=MARKUP, priority="high")
    wait_until(lambda: api.sql("SELECT count(*) FROM outbox") == ["62"])
    hurry(api)
    wait_until(lambda: api.sql("SELECT count(*) FROM outbox") == ["0"])
    slack, teams = sorted(receiver.accepted, key=lambda delivery: delivery.path)
    assert (slack.path, teams.path) == ("/slack", "http://127.0.0.1:9/teams")
    headline, link = "hood: alarm 99 opened (high priority)", "https://qa.example/#/alarms/99"

    assert slack.message["mrkdwn"] is False
    lines = slack.message["text"].splitlines()
    assert lines[:2] == [headline, "&lt;!channel&gt; *a* &amp; [b](https://x.example)"]
    assert (lines[3], lines[-1]) == (link, "And 21 more: see the console.")

    assert len(teams.body) < 28_000
    (attachment,) = teams.message["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    *texts, buttons = attachment["content"]["body"][0]["items"]
    runs = [run for text in texts for run in text["inlines"]]
    assert [run["text"] for run in runs if run["type"] == "TextRun"][:2] == [headline, MARKUP]
    assert buttons["actions"][0]["url"] == link

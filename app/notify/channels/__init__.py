"""The ways to reach a target, a module each."""

from app.notify.channels import alertmanager, email, mqtt, slack, teams, webhook

CHANNELS = {
    "webhook": webhook.CHANNEL,
    "alertmanager": alertmanager.CHANNEL,
    "email": email.CHANNEL,
    "slack": slack.CHANNEL,
    "teams": teams.CHANNEL,
    "mqtt": mqtt.CHANNEL,
}
"""By a target's `kind`."""

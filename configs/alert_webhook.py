"""Have a Prefect server send each new alert on to a webhook, such as a chat channel's. Run it once:

export PREFECT_API_URL=http://127.0.0.1:4200/api
python configs/alert_webhook.py https://chat.example.org/hooks/timing
"""

import sys

from prefect.automations import Automation
from prefect.blocks.webhook import Webhook
from prefect.events.actions import CallWebhook
from prefect.events.schemas.automations import EventTrigger

# The server fills this in. `event.payload` is the alert, as `ptaflow alerts --json` gives it.
BODY = """{
  "text": {{ (event.payload.sentence ~ " " ~ event.payload.remedy) | tojson }},
  "alert": {{ event.payload | tojson }}
}"""

webhook = Webhook(url=sys.argv[1], headers={"Content-Type": "application/json"})
Automation(
    name="ptaflow-alerts",
    trigger=EventTrigger(expect={"ptaflow.alerts.*"}, match={"prefect.resource.id": "ptaflow.store.*"}),
    actions=[CallWebhook(block_document_id=webhook.save("ptaflow-alerts", overwrite=True), payload=BODY)],
).create()

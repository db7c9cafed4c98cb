title: Error report
description: Finds access logs, counts each one's requests in a step of its own, and sums them up.
tags: [fan-out, fields]

"""Why a forecast changed: new releases, revisions and re-estimation."""

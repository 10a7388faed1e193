"""One instrument's protocol per module, over a shared link."""

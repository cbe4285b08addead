"""The one LightningModule, and what it trains and reports with."""

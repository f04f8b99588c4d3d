"""What a `Model` stands on. Each module is one kind of model, behind `base.Backend`."""

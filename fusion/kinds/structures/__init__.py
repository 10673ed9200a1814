"""Named structures that overlap. Each is fused on its own, as a mask."""

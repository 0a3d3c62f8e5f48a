"""Hard iron, soft iron and the rotation of a magnetometer, from readings taken while it turns."""

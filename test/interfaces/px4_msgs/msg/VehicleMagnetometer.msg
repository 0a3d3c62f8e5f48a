uint64 timestamp
uint64 timestamp_sample
float32[3] magnetometer_ga

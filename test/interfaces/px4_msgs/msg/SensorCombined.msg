uint64 timestamp
float32[3] gyro_rad
int32 accelerometer_timestamp_relative
float32[3] accelerometer_m_s2

/* GPIOR0 reads as these flags. GPIOR1 takes the bytes of a notification, and writing RADIO_SEND to
 * GPIOR0 sends it. GPIOR2 reads as the host's command. */
#define RADIO_CONNECTED 1
#define RADIO_HAS_COMMAND 2
#define RADIO_BUSY 4
#define RADIO_SEND 8

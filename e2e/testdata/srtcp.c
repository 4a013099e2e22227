/* SRTCP by libsrtp, as a filter: srtcp seal|open MASTER_KEY_AND_SALT MKI, all in hex.
 * Each line of input is a packet, and so is each of output, or "refused". */
#include <srtp2/srtp.h>
#include <stdio.h>
#include <string.h>

static int unhex(const char *text, unsigned char *octets) {
	int n = 0;
	while (sscanf(text + 2 * n, "%2hhx", &octets[n]) == 1)
		n++;
	return n;
}

int main(int argc, char **argv) {
	static char line[10000];
	static unsigned char key[64], mki[4], packet[5000] __attribute__((aligned(4)));
	if (argc != 4)
		return 2;
	int seal = strcmp(argv[1], "seal") == 0;
	unhex(argv[2], key);
	srtp_master_key_t master = {key, mki, unhex(argv[3], mki)}, *masters[] = {&master};
	srtp_policy_t policy = {.ssrc.type = seal ? ssrc_any_outbound : ssrc_any_inbound, .keys = masters, .num_master_keys = 1};
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
	srtp_t session;
	if (srtp_init() || srtp_create(&session, &policy))
		return 1;

	while (fgets(line, sizeof line, stdin)) {
		int length = unhex(line, packet);
		if (seal ? srtp_protect_rtcp_mki(session, packet, &length, 1, 0) : srtp_unprotect_rtcp_mki(session, packet, &length, 1)) {
			length = 0;
			printf("refused");
		}
		for (int i = 0; i < length; i++)
			printf("%02x", packet[i]);
		printf("\n");
		fflush(stdout);
	}
	return 0;
}

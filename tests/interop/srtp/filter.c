/* libsrtp behind a pipe: filter SUITE KEY MKI, with the last two in hexadecimal.
 *
 * A request is an operation, a two-byte length and a packet. The reply has libsrtp's status in
 * place of the operation. 'P' and 'U' protect and unprotect RTP, and 'p' and 'u' RTCP. One process
 * serves one direction. */

#include <srtp2/srtp.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static unsigned from_hex(const char *text, unsigned char *out, unsigned room) {
    unsigned len = 0;
    while (len < room && sscanf(text + 2 * len, "%2hhx", out + len) == 1) len++;
    return len;
}

static srtp_t create(char **arguments, int protects, int *has_mki) {
    unsigned char key[30], mki[16];
    from_hex(arguments[2], key, sizeof key);
    srtp_master_key_t master = {key, mki, from_hex(arguments[3], mki, sizeof mki)};
    srtp_master_key_t *masters[] = {&master};
    srtp_policy_t policy = {.keys = masters, .num_master_keys = 1};
    if (strcmp(arguments[1], "AEAD_AES_128_GCM") == 0) {
        srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    } else {
        srtp_crypto_policy_set_rtp_default(&policy.rtp);
    }
    policy.rtcp = policy.rtp;
    policy.ssrc.type = protects ? ssrc_any_outbound : ssrc_any_inbound;
    *has_mki = master.mki_size > 0;
    srtp_t session;
    return srtp_create(&session, &policy) == srtp_err_status_ok ? session : NULL;
}

int main(int count, char **arguments) {
    static uint32_t packet[(65536 + SRTP_MAX_TRAILER_LEN + 4) / 4];
    unsigned char head[3];
    srtp_t session = NULL;
    int mki = 0;
    if (count != 4 || srtp_init() != srtp_err_status_ok) return 1;
    while (fread(head, sizeof head, 1, stdin) == 1) {
        int len = head[1] << 8 | head[2];
        if (fread(packet, len, 1, stdin) != 1) return 1;
        if (!session) session = create(arguments, head[0] == 'P' || head[0] == 'p', &mki);
        if (!session) return 1;
        switch (head[0]) {
        case 'P': head[0] = srtp_protect_mki(session, packet, &len, mki, 0); break;
        case 'U': head[0] = srtp_unprotect_mki(session, packet, &len, mki); break;
        case 'p': head[0] = srtp_protect_rtcp_mki(session, packet, &len, mki, 0); break;
        case 'u': head[0] = srtp_unprotect_rtcp_mki(session, packet, &len, mki); break;
        default: return 1;
        }
        head[1] = len >> 8;
        head[2] = len & 0xff;
        fwrite(head, sizeof head, 1, stdout);
        fwrite(packet, len, 1, stdout);
        fflush(stdout);
    }
    return 0;
}

<?xml version="1.0" encoding="UTF-8"?>
<!-- Joins with an offer of the test's floor control, logs the answer, and hangs up when the test sends it INFO. -->
<scenario name="Handset">
  <send retrans="500"><![CDATA[
    INVITE sip:[service]@[remote_ip]:[remote_port];session=chat SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: "Unit [user]" <sip:[user]@example.org>;tag=[user]
    To: <sip:[service]@example.org>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[user]@[local_ip]:[local_port]>;[feature]
    Accept-Contact: *;[feature];require;explicit
    Supported: timer
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=[user] 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [audio_at] RTP/AVP 97 0
    a=rtpmap:97 AMR/8000
    a=fmtp:97 octet-align=1
    a=rtpmap:0 PCMU/8000
    a=rtcp:[floor_at]
    m=application [floor_at] udp [floor_format]
    a=fmtp:[floor_format] [floor_parameters]
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="c=IN IP4 [0-9.]+" search_in="body" check_it="true" assign_to="connection"/>
      <ereg regexp="m=audio [0-9]+ RTP/AVP 0" search_in="body" check_it="true" assign_to="audio"/>
      <ereg regexp="m=application [0-9]+ udp [A-Z]+" search_in="body" check_it="true" assign_to="floor"/>
    </action>
  </recv>
  <send>
    <![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: "Unit [user]" <sip:[user]@example.org>;tag=[user]
    To: <sip:[service]@example.org>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
    ]]>
    <action><log message="answer|[$connection]|[$audio]|[$floor]"/></action>
  </send>

  <recv request="INFO"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: "Unit [user]" <sip:[user]@example.org>;tag=[user]
    To: <sip:[service]@example.org>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>

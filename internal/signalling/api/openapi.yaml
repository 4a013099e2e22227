openapi: 3.0.3
info:
  title: mbmsgw
  version: "1"
  description: >
    Controls the media plane of an MCPTT participating function (3GPP TS 24.380).
    A change is in force when its answer arrives, and a request that is refused changes nothing.
    Unknown and repeated keys are errors. In a cluster, any request under /v1 may be answered with 307.
servers:
  - url: /
security:
  - token: []
  - {}

paths:
  /v1/sessions:
    get:
      operationId: listSessions
      summary: List sessions, by id
      parameters: [{$ref: "#/components/parameters/limit"}, {$ref: "#/components/parameters/after"}]
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [sessions]
                properties:
                  sessions: {type: array, items: {$ref: "#/components/schemas/Session"}}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/sessions/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getSession
      summary: Show a session and its conversations
      responses:
        "200": {$ref: "#/components/responses/Session"}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putSession
      summary: Create a session (201), or replace its settings (200)
      description: Its legs stay. Its group cannot change (409).
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/SessionSpec"}}}
      responses:
        "200": {$ref: "#/components/responses/Session"}
        "201": {$ref: "#/components/responses/Session"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteSession
      summary: Release a call, with all its legs
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/sessions/{id}/unicast:
    parameters: [{$ref: "#/components/parameters/id"}]
    put:
      operationId: moveToUnicast
      summary: Take a session off its bearers, until nobody has talked for T15
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: allowBearers
      summary: Let a session use bearers again
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/sessions/{id}/legs/{leg}/request:
    parameters: [{$ref: "#/components/parameters/id"}, {$ref: "#/components/parameters/leg"}]
    put:
      operationId: requestFloor
      summary: Make a floor request that signalling has implied. The answer goes to the client
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                priority: {$ref: "#/components/schemas/Priority"}
                urgency: {$ref: "#/components/schemas/Urgency"}
                reference: {$ref: "#/components/schemas/Reference"}
                user: {$ref: "#/components/schemas/URI"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/sessions/{id}/legs:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: listLegs
      summary: List a session's legs, by id
      parameters: [{$ref: "#/components/parameters/limit"}, {$ref: "#/components/parameters/after"}]
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [legs]
                properties:
                  legs: {type: array, items: {$ref: "#/components/schemas/Leg"}}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/sessions/{id}/legs/{leg}:
    parameters: [{$ref: "#/components/parameters/id"}, {$ref: "#/components/parameters/leg"}]
    get:
      operationId: getLeg
      summary: Show a leg
      responses:
        "200": {$ref: "#/components/responses/Leg"}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putLeg
      summary: Create a leg (201), or replace its settings (200)
      description: It keeps its local ports, unless its new endpoints are another leg's too. Its user cannot change (409).
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/LegSpec"}}}
      responses:
        "200": {$ref: "#/components/responses/Leg"}
        "201": {$ref: "#/components/responses/Leg"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteLeg
      summary: Remove a leg
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/sessions/{id}/legs/{leg}/listening:
    parameters: [{$ref: "#/components/parameters/id"}, {$ref: "#/components/parameters/leg"}]
    put:
      operationId: reportListening
      summary: Pass on a client's report on its session's subchannel
      description: Listening gets 409 unless the session has an active conversation on that bearer.
      requestBody: {$ref: "#/components/requestBodies/Report"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/users/{uri}/listening:
    parameters:
      - {name: uri, in: path, required: true, schema: {$ref: "#/components/schemas/URI"}}
    put:
      operationId: reportGeneralPurpose
      summary: Pass on a client's report on a bearer's general purpose subchannel
      description: It holds for the user's present and future legs.
      requestBody: {$ref: "#/components/requestBodies/Report"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/users/{uri}/announcement:
    parameters:
      - {name: uri, in: path, required: true, schema: {$ref: "#/components/schemas/URI"}}
    get:
      operationId: getAnnouncement
      summary: Show whether a user has been told of its bearers
      responses:
        "200":
          description: How it stands
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [public_identity, delivered]
                properties:
                  public_identity: {type: string}
                  bearers: {type: array, items: {$ref: "#/components/schemas/Pin"}}
                  delivered: {type: boolean}
                  fault: {type: string, description: Why the last attempt failed}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: announce
      summary: Announce bearers to a user by SIP, and keep it up to date with or without a leg
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                public_identity: {$ref: "#/components/schemas/URI"}
                bearers: {type: array, maxItems: 256, uniqueItems: true, items: {$ref: "#/components/schemas/Pin"}}
                mikey: {$ref: "#/components/schemas/MIKEY"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: withdraw
      summary: Cancel a user's bearers
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/users/{uri}/musik:
    parameters:
      - {name: uri, in: path, required: true, schema: {$ref: "#/components/schemas/URI"}}
    put:
      operationId: giveMuSiK
      summary: Note that a user's client has a MuSiK, having first sent it by SIP if mikey is given
      description: It gets 502 if the client does not accept the message.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id]
              properties:
                id: {$ref: "#/components/schemas/KeyID"}
                mikey: {$ref: "#/components/schemas/MIKEY"}
                groups: {type: array, maxItems: 256, uniqueItems: true, items: {$ref: "#/components/schemas/URI"}}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: forgetMuSiKs
      summary: Note that it has none
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/bearers:
    get:
      operationId: listBearers
      summary: List bearers, by TMGI
      parameters: [{$ref: "#/components/parameters/limit"}, {$ref: "#/components/parameters/after"}]
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [bearers]
                properties:
                  bearers: {type: array, items: {$ref: "#/components/schemas/Bearer"}}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/bearers/{tmgi}:
    parameters: [{$ref: "#/components/parameters/tmgi"}]
    get:
      operationId: getBearer
      summary: Show a bearer
      responses:
        "200": {$ref: "#/components/responses/Bearer"}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putBearer
      summary: Add a bearer (201), or replace one that was added so (200)
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/BearerSpec"}}}
      responses:
        "200": {$ref: "#/components/responses/Bearer"}
        "201": {$ref: "#/components/responses/Bearer"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteBearer
      summary: Remove a bearer that was added so. Its listeners are on unicast at once
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/mb2:
    get:
      operationId: getMB2
      summary: Show how MB2-C and the declared bearers stand
      responses:
        "200": {description: How they stand, content: {application/json: {schema: {$ref: "#/components/schemas/MB2"}}}}
        default: {$ref: "#/components/responses/Problem"}

  /v1/bearers/{tmgi}/suspension:
    parameters: [{$ref: "#/components/parameters/tmgi"}]
    put:
      operationId: suspendBearer
      summary: Move a bearer's conversations to unicast and start no more, or end that
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [suspended]
              properties:
                suspended: {type: boolean}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/sessions/{id}/capture:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: capture
      summary: Capture the session's datagrams, and answer when the time, the count or 16 MiB is reached
      parameters:
        - {name: seconds, in: query, schema: {type: integer, minimum: 1, maximum: 300, default: 10}}
        - {name: packets, in: query, schema: {type: integer, minimum: 1, maximum: 100000, default: 100000}}
      responses:
        "200": {description: A pcap file, content: {application/vnd.tcpdump.pcap: {}}}
        default: {$ref: "#/components/responses/Problem"}

  /v1/drain:
    put:
      operationId: drain
      summary: Unmap every conversation, move everyone to unicast, and start no more
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: undrain
      summary: Use the bearers again
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/cluster:
    get:
      operationId: getCluster
      summary: Show this host's role, and the live hosts of every pair
      responses:
        "200": {description: How they stand, content: {application/json: {schema: {$ref: "#/components/schemas/Cluster"}}}}
        default: {$ref: "#/components/responses/Problem"}

  /v1/cluster/drain:
    put:
      operationId: drainPair
      summary: Give this pair no new groups. Its calls go on as they are
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: undrainPair
      summary: Give it new groups again
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This document
      responses:
        "200": {description: This document, content: {application/yaml: {schema: {type: object}}}}
        default: {$ref: "#/components/responses/Problem"}

  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics
      responses:
        "200": {description: The metrics, content: {text/plain: {schema: {type: string}}}}
        "500": {description: A worker did not answer, content: {text/plain: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/Problem"}

  /debug/pprof/{profile}:
    parameters: [{name: profile, in: path, required: true, schema: {type: string, enum: [profile, trace, heap, allocs, goroutine]}}]
    get:
      operationId: getProfile
      summary: A profile of the Go runtime, if api.pprof is set
      parameters: [{name: seconds, in: query, schema: {type: integer, minimum: 1, maximum: 300}}]
      responses:
        "200": {description: The profile, content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Problem"}

  /healthz:
    get:
      operationId: getHealth
      summary: Whether every worker answers, or a standby has its pair's state
      parameters: [{name: hold, in: query, description: Waits this long before it answers; at most 5s, schema: {$ref: "#/components/schemas/Duration"}}]
      security: []
      responses:
        "200": {$ref: "#/components/responses/Healthy"}
        default: {$ref: "#/components/responses/Problem"}

  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the gateway is healthy, has its configured sessions and is not stopping
      security: []
      responses:
        "200": {$ref: "#/components/responses/Healthy"}
        default: {$ref: "#/components/responses/Problem"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Required if api.token_file is set}

  parameters:
    id: {name: id, in: path, required: true, schema: {$ref: "#/components/schemas/ID"}}
    leg: {name: leg, in: path, required: true, schema: {$ref: "#/components/schemas/ID"}}
    tmgi: {name: tmgi, in: path, required: true, schema: {$ref: "#/components/schemas/TMGI"}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
    after: {name: after, in: query, description: The next of the page before, schema: {type: string}}

  requestBodies:
    Report:
      required: true
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [tmgi, listening]
            properties:
              tmgi: {$ref: "#/components/schemas/TMGI"}
              listening: {type: boolean}

  responses:
    Done: {description: The change has been applied}
    Session: {description: The session, content: {application/json: {schema: {$ref: "#/components/schemas/Session"}}}}
    Leg: {description: The leg, content: {application/json: {schema: {$ref: "#/components/schemas/Leg"}}}}
    Bearer: {description: The bearer, content: {application/json: {schema: {$ref: "#/components/schemas/Bearer"}}}}
    Healthy:
      description: It is carrying calls
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [status]
            properties:
              status: {type: string, enum: [ok, degraded]}
              standby: {type: boolean}
              faults: {type: array, items: {type: string}}
    Problem:
      description: >
        400 wrong request; 401 no valid token; 403 from a web page; 404 no such thing; 405 no such method;
        409 at odds with the present state; 413 body over 64 KiB; 415 not JSON; 502 not taken by the client, or by another pair; 503 full, starting or stopping;
        507 not stored
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}

  schemas:
    ID: {type: string, minLength: 1, maxLength: 255, description: Printable and without spaces}
    URI: {type: string, maxLength: 255, pattern: '^[^:\s]+:\S+$', example: "sip:fire@example.org"}
    TMGI: {type: string, pattern: "^([0-9a-fA-F]{6}){1,2}$", example: "00000100f110"}
    Pin: {type: string, description: "A TMGI, or the name of a bearer that is obtained over MB2-C"}
    Endpoint: {type: string, pattern: '^([0-9.]+|\[[0-9a-fA-F:.]+\]):[0-9]+$', example: "192.0.2.1:5000"}
    Next: {type: string, description: Pass it as after for the next page. Absent on the last}
    Role: {type: string, enum: [participating, controlling, non-controlling], default: participating}
    Call: {type: string, enum: [group, private, ambient_listening, broadcast], default: group, description: Only group and broadcast calls use bearers}
    DualFloor: {type: string, enum: ["off", heard_by_all, heard_by_some], default: "off"}
    Urgency: {type: string, enum: [normal, imminent_peril, emergency], default: normal}
    Priority: {type: integer, minimum: 0, maximum: 255}
    Reference: {type: integer, format: int64, minimum: 0, maximum: 4294967295, description: A leg's temporary identifier in Track Info}
    Duration: {type: string, example: 500ms}
    Counter: {type: integer, minimum: 1, maximum: 100}

    KeyID: {type: string, pattern: "^[0-9a-fA-F]{8}$", example: "20000001"}
    MIKEY: {type: string, format: byte, description: "A MIKEY-SAKKE message for this user, of up to 4096 bytes. It is not read"}

    Key:
      description: With id alone, it is the key file's. It never comes back in an answer
      type: object
      additionalProperties: false
      required: [id]
      properties:
        id: {$ref: "#/components/schemas/KeyID"}
        key: {type: string, description: 16 to 32 bytes in hex}
        rand: {type: string, description: 16 to 255 bytes in hex}
        cs_id: {type: integer, minimum: 0, maximum: 255}

    SideSpec:
      description: Without rtcp, RTCP goes as it came, multiplexed or one port above media
      type: object
      additionalProperties: false
      properties:
        media: {$ref: "#/components/schemas/Endpoint"}
        rtcp: {$ref: "#/components/schemas/Endpoint"}
        floor: {$ref: "#/components/schemas/Endpoint"}
        latch: {type: boolean, description: The peer's endpoints are learned from its packets}
        latch_from: {type: string, example: 192.0.2.0/24, description: "An address or prefix. The side latches, and only to a sender there"}
        relatch: {type: boolean, description: "Another sender may latch the side, once. It is not stored"}
        floor_ssrc: {type: integer, minimum: 0, maximum: 4294967295, description: The SSRC of the floor control that the gateway makes for this peer}
        key: {$ref: "#/components/schemas/Key"}
        next_key: {$ref: "#/components/schemas/Key"}

    FloorPolicy:
      description: Not for the participating role
      type: object
      additionalProperties: false
      properties:
        talker: {$ref: "#/components/schemas/URI"}
        remotely_initiated: {type: boolean}
        urgency: {$ref: "#/components/schemas/Urgency"}
        system: {type: boolean}
        temporary: {type: boolean}
        audio_cut_in: {type: boolean}
        max_talkers: {type: integer, minimum: 1, maximum: 16, default: 1}
        queue_depth: {type: integer, minimum: 1, maximum: 253, default: 32}
        default_priority: {$ref: "#/components/schemas/Priority"}
        preemptive_priority: {$ref: "#/components/schemas/Priority"}
        initialising: {type: boolean}
        acknowledge: {type: boolean}

    FloorTimers:
      description: Not for the participating role
      type: object
      additionalProperties: false
      properties:
        t1: {$ref: "#/components/schemas/Duration"}
        t2: {$ref: "#/components/schemas/Duration"}
        t3: {$ref: "#/components/schemas/Duration"}
        t4: {$ref: "#/components/schemas/Duration"}
        t7: {$ref: "#/components/schemas/Duration"}
        t8: {$ref: "#/components/schemas/Duration"}
        t11: {$ref: "#/components/schemas/Duration"}
        t12: {$ref: "#/components/schemas/Duration"}
        t20: {$ref: "#/components/schemas/Duration"}
        c7: {$ref: "#/components/schemas/Counter"}
        c20: {$ref: "#/components/schemas/Counter"}

    FloorStatus:
      type: object
      additionalProperties: false
      required: [state, inactive, talkers, queue]
      properties:
        state: {type: string, enum: [idle, taken, pending_revoke, initialising]}
        inactive: {type: boolean, description: T4 has expired since the last talker}
        talkers: {type: array, items: {$ref: "#/components/schemas/Claim"}}
        queue: {type: array, items: {$ref: "#/components/schemas/Claim"}}

    Claim:
      type: object
      additionalProperties: false
      required: [priority, urgency]
      properties:
        user: {type: string}
        priority: {$ref: "#/components/schemas/Priority"}
        urgency: {$ref: "#/components/schemas/Urgency"}

    SessionSpec:
      type: object
      additionalProperties: false
      properties:
        group: {$ref: "#/components/schemas/URI"}
        bearers:
          description: Pins the session to these. Without it, general purpose listening reports choose
          type: array
          maxItems: 256
          uniqueItems: true
          items: {$ref: "#/components/schemas/Pin"}
        emergency: {type: boolean, description: It may take a normal call's room on a bearer}
        musik: {$ref: "#/components/schemas/Key"}
        role: {$ref: "#/components/schemas/Role"}
        call: {$ref: "#/components/schemas/Call"}
        dual_floor: {$ref: "#/components/schemas/DualFloor"}
        floor: {$ref: "#/components/schemas/FloorPolicy"}
        timers: {$ref: "#/components/schemas/FloorTimers"}
        controlling: {$ref: "#/components/schemas/SideSpec"}

    Session:
      type: object
      additionalProperties: false
      required: [id, role, call, dual_floor, worker, legs, held_on_unicast, conversations]
      properties:
        id: {$ref: "#/components/schemas/ID"}
        group: {$ref: "#/components/schemas/URI"}
        bearers: {type: array, items: {$ref: "#/components/schemas/Pin"}}
        emergency: {type: boolean}
        musik_id: {$ref: "#/components/schemas/KeyID"}
        role: {$ref: "#/components/schemas/Role"}
        call: {$ref: "#/components/schemas/Call"}
        dual_floor: {$ref: "#/components/schemas/DualFloor"}
        floor: {$ref: "#/components/schemas/FloorPolicy"}
        timers: {$ref: "#/components/schemas/FloorTimers"}
        controlling: {$ref: "#/components/schemas/Side"}
        local:
          description: Where a non-controlling session's controlling function sends to
          type: object
          additionalProperties: false
          properties:
            controlling: {$ref: "#/components/schemas/Side"}
        floor_status: {$ref: "#/components/schemas/FloorStatus"}
        worker: {type: integer}
        legs: {type: integer, description: How many it has}
        held_on_unicast: {type: boolean}
        conversations: {type: array, items: {$ref: "#/components/schemas/Conversation"}}

    Conversation:
      type: object
      additionalProperties: false
      required: [tmgi, state, subchannel, listeners]
      properties:
        tmgi: {$ref: "#/components/schemas/TMGI"}
        state: {type: string, enum: [active, unmapping]}
        subchannel:
          type: object
          additionalProperties: false
          required: [media, floor]
          properties:
            media: {$ref: "#/components/schemas/Endpoint"}
            floor: {$ref: "#/components/schemas/Endpoint"}
        listeners: {type: integer}

    Side:
      type: object
      additionalProperties: false
      properties:
        media: {$ref: "#/components/schemas/Endpoint"}
        rtcp: {$ref: "#/components/schemas/Endpoint"}
        latch: {type: boolean}
        latch_from: {type: string}
        floor_ssrc: {type: integer}
        key_id: {$ref: "#/components/schemas/KeyID"}
        next_key_id: {$ref: "#/components/schemas/KeyID"}
        floor: {$ref: "#/components/schemas/Endpoint"}

    LegSpec:
      description: Leave out a side that is not known yet
      type: object
      additionalProperties: false
      required: [user]
      properties:
        user: {$ref: "#/components/schemas/URI"}
        public_identity: {$ref: "#/components/schemas/URI"}
        session_identity: {$ref: "#/components/schemas/URI"}
        controlling: {$ref: "#/components/schemas/SideSpec"}
        client: {$ref: "#/components/schemas/SideSpec"}
        always_listening: {type: boolean, default: false, description: "A listener of any conversation, without a report"}
        receive_only: {type: boolean, default: false, description: Its floor control stays on unicast}
        unicast_only: {type: boolean, default: false, description: It stays off bearers whatever it reports}
        dialect: {type: string, enum: [standard, mcop], description: The client's habits. The default is sip.dialect}
        # The rest are not for the participating role.
        queueing: {type: boolean}
        max_priority: {$ref: "#/components/schemas/Priority"}
        privacy: {type: boolean}
        functional_alias: {$ref: "#/components/schemas/URI"}
        participant_type: {type: string, maxLength: 64}
        sole_talker: {type: boolean}
        cancels_others: {type: boolean}
        non_controlling: {type: boolean}
        hears: {type: string, enum: [both, overriding, overridden]}
        implicit_request: {type: boolean, description: "Asks for the floor, when the leg is created"}

    Leg:
      type: object
      additionalProperties: false
      required: [id, user, local, always_listening, receive_only, unicast_only, delivery]
      properties:
        id: {$ref: "#/components/schemas/ID"}
        user: {$ref: "#/components/schemas/URI"}
        public_identity: {$ref: "#/components/schemas/URI"}
        session_identity: {$ref: "#/components/schemas/URI"}
        controlling: {$ref: "#/components/schemas/Side"}
        client: {$ref: "#/components/schemas/Side"}
        local:
          description: Where the peers send to, and where the gateway sends from
          type: object
          additionalProperties: false
          required: [client]
          properties:
            controlling: {$ref: "#/components/schemas/Side"}
            client: {$ref: "#/components/schemas/Side"}
        always_listening: {type: boolean}
        receive_only: {type: boolean}
        unicast_only: {type: boolean}
        dialect: {type: string, enum: [standard, mcop]}
        queueing: {type: boolean}
        max_priority: {$ref: "#/components/schemas/Priority"}
        privacy: {type: boolean}
        functional_alias: {$ref: "#/components/schemas/URI"}
        participant_type: {type: string, maxLength: 64}
        sole_talker: {type: boolean}
        cancels_others: {type: boolean}
        non_controlling: {type: boolean}
        hears: {type: string, enum: [both, overriding, overridden]}
        reference: {$ref: "#/components/schemas/Reference"}
        location:
          description: As its client last reported it, coded as in TS 24.380 clause 8.2.3.21
          type: object
          additionalProperties: false
          required: [type]
          properties:
            type: {type: integer}
            plmn: {type: string}
            code: {type: integer}
            latitude: {type: integer}
            longitude: {type: integer}
        floor_on_unicast: {type: boolean, description: For want of the session's MuSiK}
        delivery: {type: string, enum: [unicast, bearer]}
        why_unicast:
          type: string
          enum: [kind_of_call, unicast_only, held, no_general_purpose_report, bearer_suspended, link_down, too_few_listeners,
                 no_free_subchannel, no_conversation, no_listening_report, reported_not_listening, group_in_use]
        bearer: {$ref: "#/components/schemas/TMGI"}

    Cluster:
      type: object
      additionalProperties: false
      required: [pair, host, active, hosts]
      properties:
        pair: {type: string}
        host: {type: string}
        active: {type: boolean}
        fault: {type: string, description: Why etcd cannot be followed}
        hosts:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [pair, host, url, active, draining, sessions, legs]
            properties:
              pair: {type: string}
              host: {type: string}
              url: {type: string}
              ng: {$ref: "#/components/schemas/Endpoint"}
              sip: {$ref: "#/components/schemas/Endpoint"}
              active: {type: boolean}
              draining: {type: boolean}
              sessions: {type: integer}
              legs: {type: integer}

    MB2:
      type: object
      additionalProperties: false
      required: [peer, on_fallback, up, bearers]
      properties:
        peer: {type: string, description: "The one in use, or being tried"}
        on_fallback: {type: boolean}
        up: {type: boolean}
        fault: {type: string}
        bearers:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, active]
            properties:
              name: {type: string}
              active: {type: boolean}
              tmgi: {$ref: "#/components/schemas/TMGI"}
              expires: {type: string, format: date-time}
              fault: {type: string, description: The refusal or loss that has yet to be made good}

    BearerSpec:
      description: As in the configuration file. It needs interface, or tunnel and source
      type: object
      additionalProperties: false
      required: [general_purpose, subchannels]
      properties:
        interface: {type: string}
        source: {type: string}
        tunnel: {$ref: "#/components/schemas/Endpoint"}
        tunnel_source: {$ref: "#/components/schemas/Endpoint"}
        ttl: {type: integer, minimum: 1, maximum: 255, default: 16}
        dscp: {type: integer, minimum: 0, maximum: 63, default: 46}
        bitrate_kbps: {type: integer, minimum: 1, maximum: 4000000}
        talker_kbps: {type: integer, minimum: 1, maximum: 4000000}
        service_areas: {type: array, maxItems: 256, uniqueItems: true, items: {type: integer, minimum: 0, maximum: 65535}}
        qci: {type: integer, minimum: 1, maximum: 254, default: 65}
        frequency: {type: integer, format: int64}
        profile: {type: string, enum: [mcmc, mccp-2, mccp-3]}
        dialect: {type: string, enum: [standard, mcop]}
        general_purpose: {$ref: "#/components/schemas/Endpoint"}
        subchannels:
          type: object
          additionalProperties: false
          required: [groups, media_port]
          properties:
            groups: {type: string, example: 239.10.1.0/24}
            media_port: {type: integer}
            floor_port: {type: integer}
            audio_mline: {type: integer}
            floor_mline: {type: integer}
        mscck: {$ref: "#/components/schemas/Key"}
        announcement:
          type: object
          additionalProperties: false
          required: [interval]
          properties:
            interval: {$ref: "#/components/schemas/Duration"}
            tmgis: {type: array, maxItems: 32, items: {$ref: "#/components/schemas/TMGI"}}
            alternatives: {type: array, maxItems: 32, items: {$ref: "#/components/schemas/TMGI"}}
            monitoring: {type: string, enum: [omit, active, inactive]}
            omit_ssrc: {type: boolean}

    Bearer:
      type: object
      additionalProperties: false
      required: [tmgi, origin, link_up, ttl, dscp, profile, general_purpose, subchannels, suspended, conversations, listeners]
      properties:
        tmgi: {$ref: "#/components/schemas/TMGI"}
        name: {type: string}
        mscck_id: {$ref: "#/components/schemas/KeyID"}
        origin: {type: string, enum: [file, api, mb2]}
        interface: {type: string}
        tunnel: {$ref: "#/components/schemas/Endpoint"}
        source: {type: string}
        bitrate_kbps: {type: integer}
        talker_kbps: {type: integer}
        service_areas: {type: array, items: {type: integer}}
        qci: {type: integer}
        frequency: {type: integer, format: int64}
        link_up: {type: boolean}
        ttl: {type: integer}
        dscp: {type: integer}
        profile: {type: string, enum: [mcmc, mccp-2, mccp-3]}
        dialect: {type: string, enum: [standard, mcop]}
        general_purpose: {$ref: "#/components/schemas/Endpoint"}
        subchannels:
          type: object
          additionalProperties: false
          required: [groups, media_port, audio_mline, floor_mline, total, free]
          properties:
            groups: {type: string, example: 239.10.1.0/24}
            media_port: {type: integer}
            floor_port: {type: integer, description: Absent if floor control shares the media port}
            audio_mline: {type: integer}
            floor_mline: {type: integer}
            total: {type: integer}
            free: {type: integer}
        suspended: {type: boolean}
        conversations: {type: integer}
        listeners: {type: integer}

    Problem:
      description: A problem document (RFC 9457)
      type: object
      additionalProperties: false
      required: [type, title, status, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        detail: {type: string, description: "Key, cause and fix of every fault"}
        errors:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [detail]
            properties:
              key: {type: string, example: client.media}
              line: {type: integer}
              detail: {type: string}

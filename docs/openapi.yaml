openapi: 3.1.0
info:
  title: Triplemesh
  version: "1"
  description: |
    The HTTP API of a Triplemesh node. http.md covers access, failures and limits.

    A failure after the first 64 KiB of an answer aborts the response. Its last bytes are then a closing
    record: the byte 0x1E and one line of JSON, `{"closing": {"error": Error}}`. Over HTTP/1.0 the
    connection is then reset. A request whose client stalls while another waits fails with 408.
servers:
  - url: http://127.0.0.1:4748
security:
  - {}
  - bearer: []
  - basic: []

paths:
  /api/v1/quads:
    get:
      operationId: getQuads
      summary: Stream the selected quads, each once
      parameters:
        - &s { $ref: "#/components/parameters/s" }
        - &p { $ref: "#/components/parameters/p" }
        - &o { $ref: "#/components/parameters/o" }
        - &g { $ref: "#/components/parameters/g" }
        - &min { $ref: "#/components/parameters/min" }
        - &max { $ref: "#/components/parameters/max" }
        - &prefix { $ref: "#/components/parameters/prefix" }
        - &suffix { $ref: "#/components/parameters/suffix" }
        - &subjectPrefix { $ref: "#/components/parameters/subject-prefix" }
        - &limit { $ref: "#/components/parameters/limit" }
        - &via { $ref: "#/components/parameters/via" }
        - &explain { $ref: "#/components/parameters/explain" }
        - &timeout { $ref: "#/components/parameters/timeout" }
        - &stale { $ref: "#/components/parameters/stale" }
        - &inferred { $ref: "#/components/parameters/inferred" }
        - &catchUp { $ref: "#/components/parameters/catch-up" }
        - &asOf { $ref: "#/components/parameters/as-of" }
        - &noAbort { $ref: "#/components/parameters/no-abort" }
      responses:
        "200":
          description: The quads, or with `explain=true` what the scan cost.
          headers: &read
            Triplemesh-Commit: &commit { $ref: "#/components/headers/Commit" }
          content:
            application/n-quads: {}
            text/plain: {}
        default: &failure { $ref: "#/components/responses/Failure" }
    post:
      operationId: putQuads
      summary: Store one or many documents as one write
      parameters: &putParameters
        - { name: graph, in: query, schema: { type: string }, description: The IRI of the graph for statements that name none. }
        - &message { $ref: "#/components/parameters/message" }
        - name: format
          in: query
          schema: { type: string, examples: [nt, nq, ttl, trig, rdfxml, jsonld, rdfp] }
          description: Overrides each document's Content-Type. With neither, the content decides.
        - { name: base, in: query, schema: { type: string }, description: Resolves relative IRIs. It overrides a part's Content-Location. }
        - { name: lenient, in: query, schema: { type: boolean }, description: Skip and report malformed statements. }
        - &direction
          name: direction
          in: query
          schema: { type: string, enum: [tag, i18n-datatype, compound-literal, ignore], default: tag }
          description: How JSON-LD's `@direction` is stored.
        - name: ack
          in: query
          schema: { type: string, enum: [quorum, local], default: quorum }
          description: With `local`, the write is only queued on this node's disk, and delivered later.
        - name: keep-labels
          in: query
          schema: { type: boolean }
          description: Blank node labels name the swarm's blank nodes, instead of belonging to their document.
        - { name: name, in: query, schema: { type: string }, description: The name in messages of a body that is not multipart. }
        - &halfDuplex { $ref: "#/components/parameters/half-duplex" }
        - *noAbort
      requestBody: &documents { $ref: "#/components/requestBodies/Documents" }
      responses:
        "200": &written { $ref: "#/components/responses/Written" }
        default: *failure
    put:
      operationId: replaceQuads
      summary: Make one or many documents all that a graph holds, in one write
      description: It needs `graph`, which may be `default` for the unnamed graph. Statements in other graphs are refused, and so is `ack=local`.
      parameters: *putParameters
      requestBody: *documents
      responses:
        "200": *written
        default: *failure
    delete:
      operationId: deleteQuads
      summary: Delete the selected quads as one write
      description: An unknown or repeated parameter is refused, since ignoring it would delete too much.
      parameters: [*s, *p, *o, *g, *min, *max, *prefix, *suffix, *subjectPrefix, *limit, *via, *message,
        { name: all, in: query, schema: { type: boolean }, description: Needed when nothing narrows the selection. }]
      responses:
        "200": *written
        default: *failure

  /api/v1/count:
    get:
      operationId: countQuads
      summary: Count the selected quads
      parameters: [*s, *p, *o, *g, *min, *max, *prefix, *suffix, *subjectPrefix, *limit, *via, *explain, *timeout, *stale, *inferred, *catchUp, *asOf]
      responses:
        "200":
          description: The count, and what it cost if `explain` is given.
          headers: *read
          content:
            application/json:
              schema:
                type: object
                required: [count]
                properties:
                  count: { type: integer }
                  explain: { type: string }
                  stale: { type: string, description: How a stale count falls short. }
                  warnings: { type: array, items: { type: string }, description: That the inferred triples are behind the data. }
        default: *failure

  /api/v1/search:
    get:
      operationId: search
      summary: Get the quads whose strings have some words, best first
      parameters: [*limit, *explain, *timeout, *stale, *inferred, *catchUp, *asOf, *noAbort,
        { name: text, in: query, required: true, schema: { type: string }, description: "Words, phrases, wildcards, AND, OR and NOT, as search.md describes." },
        { name: property, in: query, schema: { type: array, items: { type: string } }, description: The IRIs of the predicates to look under. By default all. },
        { name: graph, in: query, schema: { type: array, items: { type: string } }, description: "The IRIs of the graphs to look in, or `default`. By default all." },
        { name: lang, in: query, schema: { type: string }, description: "A language tag, which also stands for its subtags, or `none`." },
        { name: format, in: query, schema: { type: string, enum: [nq, json], default: nq }, description: JSON also has the scores. }]
      responses:
        "200":
          description: The hits, or with `explain=true` what the search cost.
          headers: *read
          content:
            application/n-quads: {}
            text/plain: {}
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [subject, predicate, object, score]
                  description: Terms are spelled as in N-Quads.
                  properties:
                    subject: { type: string }
                    predicate: { type: string }
                    object: { type: string }
                    graph: { type: string }
                    score: { type: number }
        default: *failure

  /api/v1/log:
    get:
      operationId: listCommits
      summary: List the commits, the newest first
      description: With a pattern, it lists only those that added or removed a match.
      parameters: [*s, *p, *o, *g, *timeout, *noAbort,
        { name: since, in: query, schema: { type: string }, description: "List only what came after a commit, a time in RFC 3339, or an age such as `2h`." },
        { name: limit, in: query, schema: { type: integer, minimum: 0 }, description: The most commits to list. }]
      responses:
        "200":
          description: The commits.
          headers: *read
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [commit, time, author, message, added, removed]
                  properties:
                    commit: { type: string }
                    time: { type: string, format: date-time }
                    author: { type: string, description: "The peer ID of the node that took the write, or of the guest that sent it. After a slash comes the name of an application's token, if one was used." }
                    message: { type: string }
                    added: { type: integer }
                    removed: { type: integer }
        default: *failure

  /api/v1/diff:
    get:
      operationId: diff
      summary: Stream the RDF Patch that leads from one state to another
      parameters: [*timeout, *noAbort,
        { name: from, in: query, required: true, schema: { type: string }, description: "A commit, a time in RFC 3339, or an age such as `2h`." },
        { name: to, in: query, schema: { type: string }, description: The same. The default is the present. }]
      responses:
        "200":
          description: The patch. The header names the state that it leads to.
          headers: *read
          content:
            application/rdf-patch: {}
        default: *failure

  /api/v1/revert:
    post:
      operationId: revert
      summary: Undo a commit by a new one
      description: If later commits have touched the same quads, the status is 409 and the message names them.
      parameters: [*message, *timeout, { name: commit, in: query, required: true, schema: { type: string } }]
      responses:
        "200": *written
        default: *failure

  /api/v1/events:
    get:
      operationId: subscribe
      summary: Subscribe to a pattern or a query
      parameters:
        - *s
        - *p
        - *o
        - *g
        - *inferred
        - { name: query, in: query, schema: { type: string }, description: "In place of a pattern, a SELECT, ASK or CONSTRUCT." }
        - { name: union-default-graph, in: query, schema: { type: boolean }, description: The query's default graph is the union of all graphs. }
        - { name: base, in: query, schema: { type: string }, description: The query's base IRI. There is no default. }
        - { name: declare, in: query, schema: { type: array, items: { type: string } }, description: "Prefixes, each as `NAME:IRI`." }
        - name: match
          in: query
          schema: { type: string, enum: [event, chain], default: event }
          description: Whether a solution lies within one graph of one write, or may be made and broken by any writes.
        - name: notify
          in: query
          schema: { type: string, enum: [signal, bindings, event] }
          description: What a notification carries. The default is a query's bindings, or the quad that matches a pattern.
        - { name: initial, in: query, schema: { type: boolean }, description: A new chain first gives the solutions that already hold. }
        - name: name
          in: query
          schema: { type: string, maxLength: 200 }
          description: Makes the subscription last until it is deleted, or resumes it. The right to read is enough, but an anonymous caller is refused.
        - *noAbort
        - name: Last-Event-ID
          in: header
          schema: { type: string, pattern: "^[0-9]+$" }
          description: |
            The ID of the last event, as it came. Acknowledges up to that event and resumes after it. The subscription
            must have a name (409) and exist (404). `0` is the same as no header.
      responses:
        "200":
          description: |
            Server-sent events with JSON data. First `subscribed`, a Subscription with the ID `00`; then a `notification` for each
            match, a Notification whose `seq` is the event's ID; a `missed`, a Missed, in place of any that were lost
            to a limit; and, if the stream fails, a `failure`, an Error.
          content:
            text/event-stream:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Subscription"
                  - $ref: "#/components/schemas/Notification"
                  - $ref: "#/components/schemas/Missed"
                  - $ref: "#/components/schemas/Error"
        default: *failure
    post:
      operationId: publish
      summary: Store each graph of one or many documents as an event, all in one write
      parameters:
        - name: graph
          in: query
          schema: { type: string }
          description: The IRI of the graph for statements that name none. The default is a fresh one for each document.
        - { name: format, in: query, schema: { type: string }, description: Overrides each document's Content-Type. }
        - { name: base, in: query, schema: { type: string }, description: Resolves relative IRIs. }
        - { name: lenient, in: query, schema: { type: boolean }, description: Skip and report malformed statements. }
        - { name: keep-labels, in: query, schema: { type: boolean }, description: "Blank node labels name the swarm's blank nodes." }
        - { name: name, in: query, schema: { type: string }, description: The name in messages of a body that is not multipart. }
        - *direction
        - *message
        - *halfDuplex
        - *noAbort
      requestBody: *documents
      responses:
        "200": *written
        default: *failure

  /api/v1/subscriptions:
    get:
      operationId: listSubscriptions
      summary: List the swarm's subscriptions
      responses:
        "200":
          description: Those in force.
          content:
            application/json:
              schema: { type: array, items: { $ref: "#/components/schemas/Subscription" } }
        default: *failure

  /api/v1/subscriptions/{name}:
    put:
      operationId: subscribeWebhook
      summary: Have the swarm post a subscription's notifications to a URL
      description: It takes the parameters of `GET /api/v1/events` that say what to match. A subscription of that name with the same ones gets the new URL.
      parameters:
        - { name: name, in: path, required: true, schema: { type: string } }
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [webhook]
              properties:
                webhook: { type: string, description: "A URL under the node's `--allow-url`." }
                secret: { type: string, description: "Signs the posts. Without it the subscription keeps its secret, or gets a new one." }
      responses:
        "200":
          description: The subscription is in force.
          content:
            application/json:
              schema:
                allOf:
                  - { $ref: "#/components/schemas/Subscription" }
                  - { type: object, properties: { secret: { type: string }, warnings: { type: array, items: { type: string } } } }
        default: *failure
    delete:
      operationId: unsubscribe
      summary: Remove a subscription and its unread notifications
      parameters:
        - &name { name: name, in: path, required: true, schema: { type: string } }
      responses:
        "204": &done { description: Done. }
        default: *failure

  /api/v1/shapes:
    get:
      operationId: listEnforcedShapes
      summary: List the enforced shapes
      responses:
        "200":
          description: The pairs of which the caller may read both graphs.
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  properties:
                    shapes: { type: string }
                    graph: { type: string }
                    verified: { type: boolean, description: The stored data is known to conform. }
                    changed: { type: boolean, description: The graph of shapes is no longer what was copied. }
        default: *failure
    post:
      operationId: enforceShapes
      summary: Have every commit to some graphs checked against a copy of stored shapes
      description: Administration. If the stored data does not conform, the status is 422 and the error has the report.
      parameters:
        - { name: shapes, in: query, required: true, schema: { type: string }, description: "The stored graph of shapes: an IRI, or `default`." }
        - { name: graph, in: query, required: true, schema: &graphPatterns { type: array, items: { type: string } }, description: "An IRI, an IRI prefix ending in `*`, `default` or `*`." }
        - { name: unverified, in: query, schema: { type: boolean }, description: "Leave the stored data unchecked, and refuse only new violations." }
        - { name: declare, in: query, schema: { type: array, items: { type: string } }, description: "Prefixes that shorten IRIs in messages, each as `NAME:IRI`." }
        - { name: timeout, in: query, schema: { type: string }, description: "Seconds, or a duration such as 500ms." }
      responses:
        "200":
          description: The shapes are in force.
          content:
            application/json:
              schema:
                type: object
                properties:
                  warnings: { type: array, items: { type: string }, description: "Among them, the shapes whose checks can take longer as the graph grows." }
        default: *failure
    delete:
      operationId: dropShapes
      summary: Stop enforcing shapes
      description: Administration. With no parameter it drops all. With one that matches nothing, the status is 404.
      parameters:
        - { name: shapes, in: query, schema: { type: string } }
        - { name: graph, in: query, schema: *graphPatterns, description: As the list names it. }
      responses:
        "200":
          description: They are no longer enforced.
          content:
            application/json:
              schema: { type: object, properties: { dropped: { type: integer } } }
        default: *failure

  /api/v1/queries:
    get:
      operationId: listQueries
      summary: List the queries under way at this node
      responses:
        "200":
          description: All of them for an admin, and otherwise the caller's own. The oldest comes first.
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [id, text, seconds, caller]
                  properties:
                    id: { type: string }
                    text: { type: string, description: "The start of the SPARQL, or else the request's method and URL." }
                    seconds: { type: number, description: The time since the request came. }
                    caller: { type: string, examples: [admin, local, token shop, anonymous 192.0.2.7] }
                    waiting: { type: boolean, description: It has not had its turn yet. }
        default: *failure

  /api/v1/queries/{id}:
    delete:
      operationId: cancelQuery
      summary: Stop a listed query, which then fails with 409
      parameters:
        - { name: id, in: path, required: true, schema: { type: string } }
      responses:
        "204": *done
        default: *failure

  /api/v1/subscriptions/{name}/ack:
    post:
      operationId: acknowledge
      summary: Let a subscription forget its notifications up to one
      parameters: [*name]
      requestBody:
        required: true
        content:
          application/json:
            schema: { type: object, required: [seq], properties: { seq: { type: integer, minimum: 1 } } }
      responses:
        "204": *done
        default: *failure

  /api/v1/reasoning:
    get:
      operationId: getReasoning
      summary: Describe the inferred triples and the latest run
      responses:
        "200": &reasoning
          description: The latest run, which may still be under way.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Reasoning" }
        default: *failure
    post:
      operationId: reason
      summary: Start a run, or join one with the same rules
      parameters:
        - { name: rules, in: query, schema: { type: string, enum: [rdfs, owl, none], default: rdfs } }
        - { name: routing, in: query, schema: { type: string, enum: [dht, speeddate, random], default: dht } }
        - { name: graph, in: query, schema: { type: array, items: { type: string } }, description: "Reason over these alone: IRIs, IRI prefixes ending in `*`, or `default`." }
        - name: follow
          in: query
          schema: { type: boolean }
          description: Keep the closure after every later commit. Without rules and graphs, those of the last run are kept. `false` ends following, and starts no run.
      requestBody:
        description: Rules of your own, each an `INSERT { … } WHERE { … }` of triple patterns.
        content:
          application/sparql-update: {}
      responses:
        "200": *reasoning
        default: *failure
    delete:
      operationId: clearInferred
      summary: End following, and start a run that removes the inferred triples
      responses:
        "200": *reasoning
        default: *failure

  /api/v1/reasoning/cancel:
    post:
      operationId: cancelReasoning
      summary: End following, stop the run under way, and keep what it has stored
      responses:
        "200": *reasoning
        default: *failure

  /api/v1/reasoning/why:
    get:
      operationId: explainTriple
      summary: Derive a triple from asserted ones, under the rules of the last run
      description: All three terms are needed. A triple that is not asserted and does not follow is a 404.
      parameters: [*s, *p, *o]
      responses:
        "200":
          description: The steps, of which the last is the triple. Terms are written as in N-Triples.
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [subject, predicate, object]
                  properties:
                    subject: { type: string }
                    predicate: { type: string }
                    object: { type: string }
                    rule: { type: string, description: Absent for a triple that is asserted. }
                    premises: { type: array, items: { type: integer }, description: "The numbers of earlier steps, counting from 1." }
        default: *failure

  /api/v1/validate:
    get:
      operationId: validateWithStoredShapes
      summary: Validate a data graph against stored SHACL shapes
      parameters:
        - &shapes { name: shapes, in: query, schema: { type: array, items: { type: string } }, description: "The graphs that hold shapes, each an IRI or `default`." }
        - &dataGraph { name: graph, in: query, schema: { type: array, items: { type: string }, default: [default] }, description: "The graphs that are merged into the data graph, each an IRI or `default`." }
        - &allGraphs { name: union-default-graph, in: query, schema: { type: boolean }, description: The data graph is the union of all graphs. }
        - &resultLimit { name: limit, in: query, schema: { type: integer, minimum: 1, default: 100000 }, description: The most results in the report. }
        - &reportFormat { name: format, in: query, schema: { type: string, examples: [ttl, nt, rdfxml, jsonld, table] }, description: Overrides the Accept header. A table is for people. }
        - &reportPrefixes { name: declare, in: query, schema: { type: array, items: { type: string } }, description: "Prefixes that shorten IRIs in the report, each as `NAME:IRI`." }
        - *inferred
        - *catchUp
        - *stale
        - *asOf
        - *timeout
      responses:
        "200": &validation
          description: The validation report, whether or not the data conforms. An ill-formed shape is a 400.
          headers:
            Triplemesh-Commit: *commit
            Triplemesh-Conforms: { schema: { type: boolean }, description: Whether the data conforms. }
            Triplemesh-Warning: { schema: { type: string }, description: "One for each warning, such as that the report stops at its limit." }
          content:
            text/turtle: {}
            application/n-triples: {}
            application/rdf+xml: {}
            application/ld+json: {}
            text/plain: {}
        default: *failure
    post:
      operationId: validate
      summary: Validate a data graph against the SHACL shapes in the body
      description: Nothing is stored, and the right to read is enough. The graphs in `shapes` add to the body.
      parameters: [*shapes, *dataGraph, *allGraphs, *resultLimit, *reportFormat, *reportPrefixes, *inferred, *catchUp, *stale, *asOf, *timeout,
        { name: base, in: query, schema: { type: string }, description: Resolves relative IRIs in the body. }]
      requestBody: *documents
      responses:
        "200": *validation
        default: *failure

  /api/v1/status:
    get:
      operationId: getStatus
      summary: Describe the swarm as this node sees it
      responses:
        "200":
          description: The swarm.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Swarm" }
        default: *failure

  /api/v1/shards:
    get:
      operationId: getShards
      summary: List the live shards
      responses:
        "200":
          description: The shards.
          content:
            application/json:
              schema: { type: array, items: { $ref: "#/components/schemas/Shard" } }
        default: *failure

  /api/v1/prefixes:
    get:
      operationId: getPrefixes
      summary: List the prefixes that SPARQL and the terms of a pattern may use undeclared
      responses:
        "200":
          description: The IRI of each prefix, by its name.
          content:
            application/json:
              schema: { type: object, additionalProperties: { type: string } }
        default: *failure

  /api/v1/invites:
    post:
      operationId: invite
      summary: Make an invite to a private swarm
      security: &administration [{ bearer: [] }, { basic: [] }]
      parameters:
        - name: role
          in: query
          schema: { type: string, enum: [admin, member, reader] }
          description: By default a member or, with `read` or `write`, a guest that has only those rights and stores nothing.
        - &mayRead { name: read, in: query, schema: &graphList { type: array, items: { type: string } }, description: "A graph to read: an IRI, an IRI prefix ending in `*`, `default` or `*`." }
        - &mayWrite { name: write, in: query, schema: *graphList, description: A graph to write and read. }
        - { name: expires, in: query, schema: { type: string, default: 24h }, description: How long it admits peers. }
      responses:
        "200":
          description: The invite. Its token is a secret, and its ID is not.
          content: &invite
            application/json:
              schema:
                type: object
                properties:
                  token: { type: string }
                  id: { type: string }
                  role: { type: string, enum: [admin, member, writer, reader] }
                  expires: { type: string, format: date-time }
                  rights: &rights { $ref: "#/components/schemas/Rights" }
        default: *failure

  /api/v1/recovery-keys:
    post:
      operationId: makeRecoveryKey
      summary: Make an admin's invite that does not expire
      security: *administration
      responses:
        "200": { description: The key., content: *invite }
        default: *failure

  /api/v1/rights:
    get:
      operationId: getRights
      summary: Say which graphs the caller may read and write
      responses:
        "200":
          description: The caller's rights.
          content:
            application/json:
              schema:
                allOf: [*rights]
                properties:
                  token: { type: string, description: The name of the caller's token. }
                  guest: { type: boolean, description: The caller is a peer whose requests storage members serve. }
        default: *failure

  /api/v1/tokens:
    get:
      operationId: listTokens
      summary: List the tokens that this node has made, or all if it has all rights
      security: *administration
      responses:
        "200":
          description: The tokens, without their texts.
          content:
            application/json:
              schema: { type: array, items: { $ref: "#/components/schemas/Token" } }
        default: *failure
    post:
      operationId: createToken
      summary: Make a token for an application, within the node's own rights
      description: With neither `read` nor `write`, it may read what the node may.
      security: *administration
      parameters:
        - { name: name, in: query, required: true, schema: { type: string } }
        - *mayRead
        - *mayWrite
        - { name: expires, in: query, schema: { type: string, default: 90d }, description: How long it works. }
      responses:
        "200":
          description: The token. No other reply has its text.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Token" }
        default: *failure

  /api/v1/tokens/{name}:
    delete:
      operationId: revokeToken
      summary: Revoke a token, and remove its subscriptions
      security: *administration
      parameters:
        - { name: name, in: path, required: true, schema: { type: string } }
      responses:
        "204": { description: No write can commit by the token any more. }
        default: *failure

  /api/v1/right-changes:
    get:
      operationId: listRightChanges
      summary: List the rights that admins have changed
      security: *administration
      responses:
        "200":
          description: The changes, the earliest first.
          content:
            application/json:
              schema: { type: array, items: { allOf: [*rights], properties: { target: { type: string } } } }
        default: *failure

  /api/v1/right-changes/{target}:
    parameters:
      - { name: target, in: path, required: true, schema: { type: string }, description: A peer ID or an invite's ID. }
    put:
      operationId: changeRights
      summary: Give a peer, or all who came by an invite, other rights
      security: *administration
      parameters: [*mayRead, *mayWrite]
      responses:
        "204": &rightsChanged { description: No write can commit by the earlier rights any more. }
        default: *failure
    delete:
      operationId: resetRights
      summary: Give them the rights of their invite again
      security: *administration
      responses:
        "204": *rightsChanged
        default: *failure

  /api/v1/revocations:
    post:
      operationId: revoke
      summary: Shut out a peer, or close an invite
      security: *administration
      parameters:
        - { name: target, in: query, required: true, schema: { type: string }, description: A peer ID or an invite's ID. }
      responses:
        "200":
          description: What was revoked, and the members that have yet to show that they know.
          content:
            application/json:
              schema:
                type: object
                properties: { peer: { type: string }, invite: { type: string }, unconfirmed: &peerIDs { type: array, items: { type: string } } }
        default: *failure

  /api/v1/check:
    get:
      operationId: check
      summary: Compare every copy and every ordering
      responses:
        "200": &checked
          description: What was found.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Check" }
        default: *failure

  /api/v1/repair:
    post:
      operationId: repair
      summary: Check, mend what differs, and check again
      security: *administration
      responses:
        "200": *checked
        default: *failure

  /api/v1/settings:
    get:
      operationId: listSettings
      summary: List the swarm's settings
      responses:
        "200":
          description: The settings `replicas`, `bucket`, `balance`, `repair-after`, `history`, `text-index`, `spatial-index` and `text-query`.
          content:
            application/json:
              schema:
                type: array
                items: &setting
                  type: object
                  required: [name, value]
                  properties: { name: { type: string }, value: { type: string } }
        default: *failure

  /api/v1/settings/{name}:
    put:
      operationId: changeSetting
      summary: Change a setting for the whole swarm
      description: After a change of `replicas`, `bucket` or `balance`, data moves in the background. In a private swarm the node must be an admin.
      security: *administration
      parameters:
        - { name: name, in: path, required: true, schema: { type: string } }
        - { name: value, in: query, required: true, schema: { type: string, examples: ["5", relative, 30d] } }
      responses:
        "200":
          description: The setting as it now is.
          content:
            application/json:
              schema: *setting
        default: *failure

  /api/v1/recover:
    post:
      operationId: recover
      summary: Go on without members that are gone for good
      security: *administration
      parameters:
        - { name: force, in: query, schema: { type: boolean }, description: "Take even members that have only just gone silent to be lost, which is otherwise a 409." }
      responses:
        "200":
          description: What was done, and what may be lost.
          content:
            application/json:
              schema:
                type: object
                properties:
                  lost: *peerIDs
                  forced:
                    type: array
                    items:
                      type: object
                      properties: { ordering: { type: string }, label: { type: string }, survived: { type: boolean }, holder: { type: string } }
                  set_aside:
                    type: array
                    description: The members' set-aside stores that the forced shards were also filled from.
                    items:
                      type: object
                      properties: { peer: { type: string }, folder: { type: string }, unreadable: { type: array, items: { type: string } } }
                  risks: { type: array, items: { type: string } }
                  check: { $ref: "#/components/schemas/Check" }
        default: *failure

  /api/v1/leave:
    post:
      operationId: leave
      summary: Hand all shards over and stop
      security: *administration
      parameters: [*timeout]
      responses:
        "204": { description: The node holds nothing and is stopping. }
        default: *failure

  /api/v1/netcheck:
    post:
      operationId: netcheck
      summary: Have other members test how this node is reached
      security: *administration
      responses:
        "200":
          description: The result.
          content:
            application/json:
              schema:
                type: object
                properties:
                  peer_id: { type: string }
                  addrs: &texts { type: array, items: { type: string } }
                  reachability: { type: string, enum: [loopback, reachable, unreachable, unknown] }
                  public: *texts
                  observers: { type: integer }
                  seen_as: *texts
                  relays: *peerIDs
                  direct: *peerIDs
                  relayed: *peerIDs
                  unlinked: *peerIDs
                  findings: *texts
                  advice: *texts
        default: *failure

  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics
      responses:
        "200": { description: The metrics., content: { text/plain: {} } }
        default: *failure

  /sparql:
    parameters:
      - { name: default-graph-uri, in: query, schema: &strings { type: array, items: { type: string } } }
      - { name: named-graph-uri, in: query, schema: *strings }
      - { name: union-default-graph, in: query, schema: { type: boolean }, description: "The default graph is the union of all graphs. It is false by default, unless the node runs with `--union`." }
      - { name: base, in: query, schema: { type: string }, description: The base IRI. The default is the endpoint's URL. }
      - { name: declare, in: query, schema: *strings, description: "Prefixes, each as `NAME:IRI`." }
      - &format { name: format, in: query, schema: { type: string }, description: A format's name or media type. It overrides Accept. }
      - { name: spreadsheet, in: query, schema: { type: boolean }, description: "In CSV, put an apostrophe before text that looks like a formula." }
      - *via
      - *explain
      - *timeout
      - *stale
      - *inferred
      - *catchUp
      - *asOf
      - *noAbort
    get:
      operationId: query
      summary: Run a SPARQL query, or with none describe the service
      parameters:
        - { name: query, in: query, schema: { type: string } }
      responses:
        "200": &answer { $ref: "#/components/responses/Answer" }
        default: *failure
    post:
      operationId: queryOrUpdate
      summary: Run a SPARQL query or update
      description: An update that accepts `application/x-ndjson` gets a 200 with Reports instead of a 204.
      parameters:
        - { name: using-graph-uri, in: query, schema: *strings }
        - { name: using-named-graph-uri, in: query, schema: *strings }
        - *message
      requestBody:
        required: true
        description: At most 64 MiB of UTF-8. A form may also hold any of the parameters.
        content:
          application/sparql-query: {}
          application/sparql-update: {}
          application/x-www-form-urlencoded:
            schema: { type: object, properties: { query: { type: string }, update: { type: string } } }
      responses:
        "200": *answer
        "204": &committed
          description: The write is acknowledged.
          headers: &counts
            Triplemesh-Commit: *commit
            Triplemesh-Added: { schema: { type: integer }, description: As `added` in a Report. }
            Triplemesh-Removed: { schema: { type: integer }, description: As `removed` in a Report. }
        default: *failure

  /store:
    description: A URL below /store/ names the graph whose IRI it is, and takes the same methods.
    parameters:
      - { name: graph, in: query, schema: { type: string }, description: The graph's IRI. }
      - { name: default, in: query, schema: { type: string }, allowEmptyValue: true, description: Names the unnamed graph. }
      - { name: If-Match, in: header, schema: { type: string }, description: "Entity tags, or `*`. The request fails with 412 unless the graph has one of them, or any quad." }
      - { name: If-None-Match, in: header, schema: { type: string }, description: "Entity tags, or `*`. If the graph has one of them, or any quad, a read gives 304 and a write 412." }
    get:
      operationId: getGraph
      summary: Stream a graph, or with none named the dataset
      parameters: [*format, *timeout, *stale, *inferred, *catchUp, *asOf]
      responses:
        "200":
          description: The graph. The dataset comes as N-Quads, TriG or JSON-LD.
          headers: &tagged
            Triplemesh-Commit: *commit
            ETag: { schema: { type: string }, description: It changes only with the graph's quads and the format. A write's conditions ignore the format. }
          content:
            text/turtle: {}
            application/n-triples: {}
            application/rdf+xml: {}
            application/ld+json: {}
            application/n-quads: {}
            application/trig: {}
        "304": { description: If-None-Match has the tag., headers: *tagged }
        default: *failure
    put:
      operationId: putGraph
      summary: Replace a graph in one write
      parameters: [*message, *direction]
      requestBody: *documents
      responses:
        "201": &created { description: The graph is new., headers: *counts }
        "204": *committed
        default: *failure
    post:
      operationId: postGraph
      summary: Add to a graph
      description: With no graph named, N-Quads and TriG go to the graphs that they name, and other documents to a new graph at Location.
      parameters: [*message, *direction]
      requestBody: *documents
      responses:
        "201": *created
        "204": *committed
        default: *failure
    delete:
      operationId: deleteGraph
      summary: Delete a graph
      parameters: [*message]
      responses:
        "204": *committed
        default: *failure

  /:
    get:
      operationId: getConsole
      summary: The console, whose other files are below /console/
      security: []
      responses:
        "200": { description: The page., content: { text/html: {} } }
        "304": { description: "It still has the ETag given in If-None-Match." }
        default: *failure

  /healthz:
    get:
      operationId: getHealth
      summary: Liveness
      responses:
        "200": { description: The node is up. }
        default: *failure

  /readyz:
    get:
      operationId: getReadiness
      summary: Readiness
      responses:
        "200": { description: A point read through the swarm succeeded within 5 seconds. }
        default: *failure

components:
  securitySchemes:
    bearer: { type: http, scheme: bearer, description: "The contents of DIR/token or, but for administration, an application's token." }
    basic: { type: http, scheme: basic, description: "Any user name, with the token as the password." }

  headers:
    Commit:
      schema: { type: string, pattern: "^[0-9a-f]{16}$" }
      description: >-
        The state that a read has seen, or the commit that a write has made. It is absent for a stale read, for a write that made no commit
        or has already reported progress, and in a swarm of level 1.

  parameters:
    as-of:
      name: as-of
      in: query
      schema: { type: string }
      description: Read the state at a commit, a time in RFC 3339, or an age such as `2h`. One that the history no longer keeps is a 410. Writes, and routes that do not list it, refuse it.
    message: { name: message, in: query, schema: { type: string }, description: "Describes the commit, in at most 4,096 bytes of UTF-8." }
    s: { name: s, in: query, schema: { type: string }, description: "The subject: a term as in Turtle, or a bare IRI. Absent, `_` or `?name` is any." }
    p: { name: p, in: query, schema: { type: string }, description: "The predicate, written as `s` is." }
    o: { name: o, in: query, schema: { type: string }, description: "The object, written as `s` is." }
    g: { name: g, in: query, schema: { type: string }, description: "The graph, written as `s` is, or `default` for the unnamed graph." }
    min: { name: min, in: query, schema: { type: string }, description: "The least object, by value: a number, date or string as in Turtle." }
    max: { name: max, in: query, schema: { type: string }, description: The greatest object. }
    prefix: { name: prefix, in: query, schema: { type: string }, description: Text that the object starts with. }
    suffix: { name: suffix, in: query, schema: { type: string }, description: Text that the object ends with. }
    subject-prefix: { name: subject-prefix, in: query, schema: { type: string }, description: Text that the subject's IRI starts with. }
    limit: { name: limit, in: query, schema: { type: integer, minimum: 0 }, description: The most quads to select. }
    via: { name: via, in: query, schema: { type: string, enum: [dht, can] }, description: The index to read. }
    timeout: { name: timeout, in: query, schema: { type: string }, description: "Seconds, or a duration such as `500ms`." }
    inferred: { name: inferred, in: query, schema: { type: boolean }, description: "Also read the inferred triples, in the unnamed graph. A warning says if they are behind the data." }
    catch-up:
      name: catch-up
      in: query
      schema: { type: boolean }
      description: As `inferred`, but first wait until they take in every commit so far. It is 409 if they are behind, and neither followed nor being computed.
    stale:
      name: stale
      in: query
      schema: { type: boolean }
      description: Read whichever copies answer. The header or trailer `Triplemesh-Stale` says if that was less than all.
    no-abort:
      name: no-abort
      in: query
      schema: { type: boolean }
      description: After a late failure and its closing record, report or event, the response ends normally. The client must look for the failure.
    half-duplex:
      name: half-duplex
      in: query
      schema: { type: boolean }
      description: No Report is sent until the body has been read, and skips are located in the result.
    explain:
      name: explain
      in: query
      schema: { type: string, enum: ["true", "false", append] }
      description: '`true` does the work and returns its plan as text. `append` follows the answer with the record `{"closing": {"explain": TEXT}}`, which also lists any `warnings`.'

  requestBodies:
    Documents:
      description: |
        A document of any size, plain or compressed with gzip, bzip2 or zstd; or one in each part of a multipart
        body, named by its `filename`. With a vague Content-Type, or none, the content decides the format.
        A part whose `name` is `context:URL` is no document, but the JSON-LD context of that URL for the parts after it.
        With no URL, it is in force at the start of each. Only `putQuads` takes an RDF Patch, and applies it.
      content:
        application/rdf-patch: {}
        text/turtle: {}
        application/n-triples: {}
        application/rdf+xml: {}
        application/ld+json: {}
        application/n-quads: {}
        application/trig: {}
        application/octet-stream: {}
        multipart/form-data: {}

  responses:
    Failure:
      description: The reason. It is JSON under /api/ and for clients that accept JSON.
      content:
        application/json:
          schema: { type: object, required: [error], properties: { error: { $ref: "#/components/schemas/Error" } } }
        text/plain: {}
    Written:
      description: One Report with the result; or, as NDJSON, a Report a line, of which the last has `result` or `error`.
      headers: *counts
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Report" }
        application/x-ndjson:
          schema: { $ref: "#/components/schemas/Report" }
    Answer:
      description: Results for SELECT and ASK; a graph for CONSTRUCT, DESCRIBE and the service description.
      headers:
        Triplemesh-Commit: *commit
        Triplemesh-Empty: { schema: { type: boolean }, description: "Set if the answer has no rows or triples, or is false." }
        Triplemesh-Warning:
          schema: { type: string }
          description: >-
            One for each thing in the request that is legal but unlikely to be meant, percent-encoded. It is a trailer if it
            comes up after the answer has begun. The 204 of an update and the stream of a subscription have it too.
      content:
        application/sparql-results+json: {}
        application/sparql-results+xml: {}
        text/csv: {}
        text/tab-separated-values: {}
        text/plain: {}
        text/turtle: {}
        application/n-triples: {}
        application/rdf+xml: {}
        application/ld+json: {}
        application/n-quads: {}
        application/trig: {}

  schemas:
    Error:
      type: object
      required: [status, message]
      properties:
        status: { type: integer, description: "The HTTP status that fits, also when it came too late to be sent." }
        message: { type: string }
        line: { type: integer }
        column: { type: integer }
        outcome:
          enum: [refused, queued, unknown]
          description: >-
            What has become of a write that failed once it had begun. Nothing of a refused one is stored. A queued one is committed, and will be applied whole.
            An unknown one will be applied whole or not at all.
        cause: { type: string, description: "With an outcome, the message without the words that tell it." }
        report: { type: string, description: "With 422, the SHACL validation report in Turtle." }
    Report:
      type: object
      description: One property is present.
      properties:
        progress:
          type: object
          properties:
            phase: { type: string, enum: [gather, deliver] }
            done: { type: integer }
            total: { type: integer, description: 0 while quads are gathered. }
        skipped: { type: string, description: Where and why a statement was left out. }
        result:
          type: object
          required: [put, deleted]
          properties:
            put: { type: integer, description: "Statements put, repeats included." }
            deleted: { type: integer, description: "Quads deleted. An update counts those it names, present or not." }
            commit: { type: string, description: "Absent if the write had nothing to put or delete, if it is queued, and in a swarm of level 1." }
            added: { type: integer, description: "Quads that were absent and are present. Absent if the write is queued, and in a swarm of level 1." }
            removed: { type: integer, description: Quads that were present and are absent. It comes with `added`. }
            documents: { type: integer }
            queued: { type: boolean, description: The write is only on this node's disk so far. }
            skipped: { type: integer }
            problems: { type: array, items: { type: string }, maxItems: 1000, description: "The first skips, if they were not streamed." }
            graphs: { type: array, items: { type: string }, description: The fresh IRIs that a publish gave to loose triples. }
            warnings: { type: array, items: { type: string }, maxItems: 100, description: The warnings of an update; or what a put ignored as JSON-LD specifies. }
        error: { $ref: "#/components/schemas/Error" }
    Rights:
      type: object
      description: Each item is an IRI, an IRI prefix ending in `*`, `default` or `*`. `read` also has the graphs of `write`.
      properties: { read: *graphList, write: *graphList }
    Token:
      allOf: [*rights]
      properties:
        name: { type: string }
        token: { type: string, description: Its text. }
        issuer: { type: string, description: The peer ID of the node that made it. }
        created: { type: string, format: date-time }
        expires: { type: string, format: date-time }
        state: { type: string, enum: [valid, expired, void], description: It is void if its issuer has been revoked. }
    Subscription:
      type: object
      properties:
        name: { type: string }
        pattern: { type: string, description: "Four terms, with `_` for any." }
        query: { type: string, description: Present in place of a pattern. }
        union: { type: boolean }
        match: { type: string, enum: [event, chain] }
        notify: { type: string, enum: [signal, bindings, event] }
        durable: { type: boolean, description: It outlasts its connection. }
        owner: { type: string, description: "In a list: `token NAME`, `invite ID` or `anonymous`, unless a user of a node with all rights has made it." }
        unacknowledged: { type: integer, description: "In a list, how many notifications a durable one has waiting." }
        webhook: { type: string, description: "The URL to which the swarm posts, without its user, password and query." }
        last_error: { type: string, description: "Why the last post failed, until one succeeds." }
    Notification:
      type: object
      properties:
        seq: { type: integer, description: "Counts from 1, with no gaps." }
        op: { type: string, enum: [add, remove] }
        graph: { type: [string, "null"], description: "An IRI or a blank node; null for the unnamed graph, or for several." }
        bindings: { type: object, description: "One row, as in SPARQL JSON results." }
        quads: { type: array, items: { type: string }, description: Lines of N-Quads. }
        commit: { type: string, description: "The commit that caused it. For a chain's initial solution, the state in which that held. Absent at level 1." }
    Missed:
      type: object
      properties:
        seq: { type: integer, description: The last number that it stands for. Acknowledge it like a notification's. }
        message: { type: string }
    Swarm:
      type: object
      properties:
        peer_id: { type: string }
        addrs: *strings
        health: { type: string, enum: [ok, degraded, unavailable] }
        summary: { type: string, description: "One sentence: who is down, how many copies are left, and when repair begins." }
        copies:
          type: object
          properties:
            wanted: { type: integer, description: The setting replicas. }
            least: { type: integer, description: The fewest that any shard has within reach. }
        settled: { type: boolean }
        unsettled: { type: [array, "null"], items: { type: string }, description: The reasons why it has not settled. }
        warnings: { type: array, items: { type: string }, description: "Where the members' sites fall short of keeping a shard's copies apart, and if the swarm has one admin and no recovery key." }
        bound_moves: { type: integer, description: "Moves of the CAN's bounds that this node has seen decided since it started." }
        queued: { type: integer, description: Writes that wait on this node's disk. }
        refused: { type: integer, description: "Queued writes that the swarm has refused, and that are kept in this node's data folder." }
        set_aside: { type: array, items: { type: string }, description: The stores in this node's data folder that it has set aside. }
        level: { type: integer, description: "The swarm's level." }
        lagging: { type: array, items: { type: string }, description: The members that must be upgraded before the level rises. }
        reasoning: { $ref: "#/components/schemas/Reasoning" }
        settings:
          type: object
          properties:
            open: { type: boolean }
            replicas: { type: integer }
            bucket: { type: integer }
            balance: { type: string }
            repair_after: { type: string }
        members:
          type: array
          items:
            type: object
            properties:
              peer_id: { type: string }
              alive: { type: boolean }
              role: { type: string, enum: [storage, client, bootstrap, leaving] }
              version: { type: string, description: Absent for the first release. }
              levels: { type: object, properties: { lowest: { type: integer }, highest: { type: integer } }, description: The levels that it speaks. }
              access: { type: string, enum: [admin, member, writer, reader], description: Only in a private swarm. }
              rights: { allOf: [*rights], description: "Only if it is linked, and has other rights than go with its access." }
              name: { type: string, description: "Its `--name`, or empty." }
              site: { type: string, description: "Its `--site`, or empty." }
              invite: { type: string, description: The ID of the invite that it came by. }
              full: { type: boolean, description: "It is close to its limit on disk use, and takes no more shards." }
              link: { type: string, enum: [self, direct, relayed, none] }
              indirect_links:
                type: object
                additionalProperties: { type: string, enum: [relayed, none] }
                description: By peer ID, the member's own links to the living members that it has no direct one to. Absent unless it has just reported.
              bytes_moved: { type: integer, description: "What it has copied in from others, for moves and repairs, since it started." }
              entries: &perIndex { type: object, properties: { dht: { type: integer }, can: { type: integer } } }
              shards: *perIndex
    Reasoning:
      type: object
      properties:
        state: { type: string, enum: [none, running, complete, cleared, cancelled, failed] }
        up_to_date: { type: boolean, description: The inferred triples are the closure of the data as it is now. }
        inferred: { type: integer, description: The inferred triples in the store. }
        rules: { type: string, description: Absent for a run that only clears. }
        routing: { type: string }
        own_rules: { type: string, description: "The text of the user's own rules, if the run has any." }
        following: { type: boolean, description: The closure is kept after every commit. }
        graphs: { type: array, items: { type: string }, description: "The only graphs reasoned over, if the run was told so." }
        phase: { type: string, enum: [planning, swapping, closing, sweeping] }
        error: { type: string, description: "Why the run failed, or what it is recovering from." }
        leader: { type: string }
        nodes: { type: integer }
        incremental: { type: boolean, description: The run builds on the one before. }
        rounds: { type: integer, description: Closing rounds that have ended. }
        seconds: { type: number }
        read: { type: integer, description: Triples that rules were tried on. }
        swapped: { type: integer, description: Triples sent to meet others. }
        derived: { type: integer, description: "Conclusions that reached an exit door, duplicates included." }
        stored: { type: integer }
        stored_swapping: { type: integer, description: Those stored before the closing phase. }
        removed: { type: integer }
        peak: { type: integer, description: The most triples that one node had in memory for swapping. }
    Check:
      type: object
      properties:
        agree: { type: boolean, description: "Every copy was read and all agree, after mending if that was asked for." }
        shards: { type: integer }
        copies: { type: integer }
        quads: { type: integer }
        unread: { type: array, items: { type: string }, description: "Holders that could not be read, and why." }
        damaged: { type: integer, description: Quads and records on which copies or orderings disagreed. }
        examples: { type: array, items: { type: string }, maxItems: 20 }
        mending:
          type: object
          properties: { restored: { type: integer }, removed: { type: integer }, lost: { type: integer }, left: { type: integer } }
    Shard:
      type: object
      properties:
        ordering: { type: string }
        label: { type: string, description: "A root's number and the path from it, such as `5/0110`. A zone's path splits graph, subject, predicate and object in turn." }
        generation: { type: integer }
        entries: { type: integer }
        holders: { type: array, items: { type: string }, description: "Peer IDs, voters first." }
        bounds:
          type: array
          description: A zone's tightest bound on each side of each dimension that has been cut.
          items:
            type: object
            properties:
              dimension: { type: string, enum: [graph, subject, predicate, object] }
              side: { type: string, enum: [from, to] }
              term: { type: string, description: "For people to read, and empty for the unnamed graph. Quads with this very term may lie on either side." }

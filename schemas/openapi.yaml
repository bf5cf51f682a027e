openapi: 3.1.0
info:
  title: streamsketch
  version: "1"
  description: >-
    Unique counts, set expressions and quantiles with error bounds, as served by `streamsketch worker`, `serve` and
    `demo`. An unknown parameter is refused, and an empty one counts as left out. Later releases may add fields to
    any answer.
servers:
  - url: http://localhost:8080
security:
  - {}
  - token: []

paths:
  /v1/query:
    get:
      operationId: query
      summary: Answer an expression.
      parameters:
        - $ref: "#/components/parameters/expr"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/step"
        - $ref: "#/components/parameters/window"
        - $ref: "#/components/parameters/by"
        - $ref: "#/components/parameters/top"
        - $ref: "#/components/parameters/sigmas"
        - $ref: "#/components/parameters/estimator"
        - $ref: "#/components/parameters/explain"
      responses:
        "200":
          description: Rows in order of time, and within one time by group.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Answer"}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "422": {$ref: "#/components/responses/OutOfTime"}
        "503": {$ref: "#/components/responses/NotReady"}

  /v1/live:
    get:
      operationId: live
      summary: An answer as server-sent events, sent again whenever it changes.
      description: Give `expr`, or `query`. asyncapi.yaml describes the events.
      parameters:
        - {name: expr, in: query, description: An expression., schema: {type: string}, example: visitors}
        - name: query
          in: query
          description: A standing query's name, in place of `expr`, `step` and `window`.
          schema: {type: string}
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/step"
        - $ref: "#/components/parameters/window"
        - $ref: "#/components/parameters/by"
        - $ref: "#/components/parameters/top"
        - $ref: "#/components/parameters/sigmas"
        - $ref: "#/components/parameters/estimator"
        - $ref: "#/components/parameters/explain"
      responses:
        "200":
          description: Events named `answer` and `trouble`, until either side closes the connection.
          content:
            text/event-stream: {}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "422": {$ref: "#/components/responses/OutOfTime"}
        "503": {$ref: "#/components/responses/NotReady"}

  /v1/funnel:
    get:
      operationId: funnel
      summary: Count the ids that are in each stage and in every stage before it.
      parameters:
        - name: expr
          in: query
          required: true
          description: One set for each stage.
          schema: {type: array, minItems: 2, maxItems: 32, items: {type: string}}
          example: [visitors, 'visitors{page="/cart"}']
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/step"
        - $ref: "#/components/parameters/window"
        - $ref: "#/components/parameters/by"
        - $ref: "#/components/parameters/top"
        - $ref: "#/components/parameters/sigmas"
        - $ref: "#/components/parameters/estimator"
      responses:
        "200":
          description: A row for each stage.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Funnel"}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "422": {$ref: "#/components/responses/OutOfTime"}
        "503": {$ref: "#/components/responses/NotReady"}

  /v1/retention:
    get:
      operationId: retention
      summary: Of the ids that came in one step, count those that were back in each later one.
      parameters:
        - $ref: "#/components/parameters/expr"
        - {name: step, in: query, required: true, description: A cohort's length., schema: {type: string}, example: 1d}
        - {name: returning, in: query, description: "The set that counts as coming back. Left out, `expr`.", schema: {type: string}}
        - name: cohort
          in: query
          description: "`new` leaves out the ids seen in any earlier stored window."
          schema: {type: string, enum: [new, active], default: new}
        - {name: periods, in: query, description: The most later steps to follow., schema: {type: integer, minimum: 1}}
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/sigmas"
        - $ref: "#/components/parameters/estimator"
      responses:
        "200":
          description: A row for each cohort and period.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Retention"}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "422": {$ref: "#/components/responses/OutOfTime"}
        "503": {$ref: "#/components/responses/NotReady"}

  /v1/export:
    get:
      operationId: export
      summary: The Theta sketch of a set, or the merged sketch of a REQ metric.
      parameters:
        - $ref: "#/components/parameters/expr"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - {name: k, in: query, description: Trim a Theta sketch to this many hashes; a power of two., schema: {type: integer, minimum: 1}}
        - {name: compressed, in: query, description: Write Theta's serial version 4., schema: {type: boolean, default: false}}
      responses:
        "200":
          description: Apache DataSketches bytes.
          content:
            application/octet-stream: {}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "422": {$ref: "#/components/responses/OutOfTime"}
        "503": {$ref: "#/components/responses/NotReady"}

  /v1/catalog:
    get:
      operationId: catalog
      summary: The pipeline's windows, metrics and standing queries.
      responses:
        "200":
          description: What the store holds.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Catalog"}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "422": {$ref: "#/components/responses/OutOfTime"}
        "503": {$ref: "#/components/responses/NotReady"}

  /v1/values:
    get:
      operationId: values
      summary: The stored values of one key field, in order.
      parameters:
        - {name: metric, in: query, required: true, schema: {type: string}, example: visitors}
        - {name: field, in: query, required: true, schema: {type: string}, example: page}
        - {name: prefix, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 100000, default: 100}}
      responses:
        "200":
          description: The first values.
          content:
            application/json:
              schema:
                type: object
                required: [values, truncated]
                properties:
                  values: {type: array, items: {type: string}}
                  truncated: {type: boolean, description: There are more than `limit`.}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "422": {$ref: "#/components/responses/OutOfTime"}
        "503": {$ref: "#/components/responses/NotReady"}

  /v1/status:
    get:
      operationId: status
      summary: How the whole pipeline is doing.
      responses:
        "200":
          description: Empty under `serve`, where no pipeline runs.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Status"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}

  /v1/wait:
    get:
      operationId: wait
      summary: Wait until this server's answers hold all that is in the input topics now.
      parameters:
        - name: timeout
          in: query
          description: In seconds.
          schema: {type: number, exclusiveMinimum: 0, maximum: 3600, default: 60}
      responses:
        "200":
          description: They do. At once under `serve` and `demo`.
          content:
            application/json:
              schema: {type: object, required: [status], properties: {status: {const: caught up}}}
        "400": {$ref: "#/components/responses/WrongCall"}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}
        "404": {$ref: "#/components/responses/NoCombiner"}
        "503": {$ref: "#/components/responses/Behind"}

  /metrics:
    get:
      operationId: metrics
      summary: This process's metrics.
      responses:
        "200":
          description: Prometheus text.
          content:
            text/plain: {}
        "401": {$ref: "#/components/responses/NoToken"}
        "403": {$ref: "#/components/responses/ForeignHost"}

  /healthz:
    get:
      operationId: healthz
      summary: Whether the process is alive.
      security: []
      responses:
        "200":
          description: It is.
          content:
            application/json:
              schema: {type: object, required: [status], properties: {status: {const: ok}}}

  /readyz:
    get:
      operationId: readyz
      summary: Whether the process is ready for work.
      security: []
      responses:
        "200":
          description: It is.
          content:
            application/json:
              schema: {type: object, required: [status], properties: {status: {const: ready}}}
        "503": {$ref: "#/components/responses/NotReady"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: "The server's STREAMSKETCH_TOKEN, if it has one."}

  parameters:
    expr: {name: expr, in: query, required: true, description: An expression., schema: {type: string, maxLength: 16384}, example: visitors}
    from:
      name: from
      in: query
      description: Such as 2024-03-10, 2024-03-10T14:00Z or now-7d. Left out, the start of what is stored.
      schema: {type: string}
    to: {name: to, in: query, description: "Not included. Left out, the end of what is stored.", schema: {type: string}}
    step: {name: step, in: query, description: "A row for each 1h, 1d, 1w, 1mo and so on.", schema: {type: string}}
    window: {name: window, in: query, description: "How far each row reaches back. Left out, the step.", schema: {type: string}}
    by: {name: by, in: query, description: A row for each value of these key fields., schema: {type: array, items: {type: string}}}
    top: {name: top, in: query, description: Keep this many of the largest groups., schema: {type: integer, minimum: 1}}
    sigmas:
      name: sigmas
      in: query
      description: The width of the bounds.
      schema: {type: number, exclusiveMinimum: 0, maximum: 3, default: 2}
    estimator:
      name: estimator
      in: query
      description: "`plain` is retained / theta."
      schema: {type: string, enum: [corrected, plain], default: corrected}
    explain: {name: explain, in: query, description: Say what each operand gave., schema: {type: boolean, default: false}}

  responses:
    WrongCall:
      description: A parameter or the expression is wrong.
      content: &error
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    NoToken: {description: The token is missing or wrong., content: *error}
    ForeignHost: {description: A server with no token was called by another name than localhost., content: *error}
    NoCombiner: {description: This worker has no combiner role., content: *error}
    OutOfTime: {description: The query ran past the server's time limit., content: *error}
    Behind: {description: "Time ran out, and the error says which stage is behind. Or the server is busy or stopping.", content: *error}
    NotReady: {description: "The server is restoring, busy or stopping. Try again.", content: *error}

  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
        column: {type: integer, minimum: 1, description: Where in the expression the fault is.}
    Time: {type: string, format: date-time}
    OptionalTime: {type: [string, "null"], format: date-time}
    Figure: {type: [number, "null"], description: "Null where it is undefined, as for the quantile of nothing."}
    Warnings: {type: array, items: {type: string}}

    Answer:
      type: object
      required: [expr, plan, warnings, rows]
      properties:
        expr: {type: string}
        plan: {type: string, description: "The expression as it is worked out, with a letter for each operand."}
        warnings: {$ref: "#/components/schemas/Warnings"}
        rows: {type: array, items: {$ref: "#/components/schemas/Row"}}
    Funnel:
      type: object
      required: [exprs, warnings, rows]
      properties:
        exprs: {type: array, items: {type: string}}
        warnings: {$ref: "#/components/schemas/Warnings"}
        rows:
          type: array
          items:
            allOf: [{$ref: "#/components/schemas/Row"}, {required: [stage, expr, share, share_lower, share_upper]}]
    Retention:
      type: object
      required: [expr, warnings, rows]
      properties:
        expr: {type: string}
        warnings: {$ref: "#/components/schemas/Warnings"}
        rows:
          type: array
          items:
            allOf: [{$ref: "#/components/schemas/Row"}, {required: [cohort, period, share, share_lower, share_upper]}]

    Row:
      type: object
      required: [from, to, by, estimate, lower, upper, exact, complete, gap, retained]
      properties:
        from: {$ref: "#/components/schemas/Time"}
        to: {$ref: "#/components/schemas/Time"}
        by: {type: object, additionalProperties: {type: string}}
        estimate: {$ref: "#/components/schemas/Figure"}
        lower: {$ref: "#/components/schemas/Figure"}
        upper: {$ref: "#/components/schemas/Figure"}
        exact: {type: boolean}
        complete: {type: boolean, description: The watermark has passed all that the row reads.}
        gap: {type: boolean, description: Some input that the row should hold is known to be missing. A warning says what.}
        retained: {type: integer, minimum: 0, description: The samples that carry the answer.}
        theta: {type: number, minimum: 0, maximum: 1, description: "For sets, the share of ids that is sampled."}
        "n": {type: integer, minimum: 0, description: "For quantiles, ranks and counts, the number of events."}
        rank: {type: number, description: The rank that a quantile was asked for.}
        value: {type: number, description: The value whose rank was asked for.}
        stage: {type: integer, minimum: 1}
        expr: {type: string, description: A funnel stage's own set.}
        cohort: {$ref: "#/components/schemas/Time"}
        period: {type: integer, minimum: 0, description: Steps since the cohort came. Period 0 is its size.}
        share: {$ref: "#/components/schemas/Figure"}
        share_lower: {$ref: "#/components/schemas/Figure"}
        share_upper: {$ref: "#/components/schemas/Figure"}
        explain: {$ref: "#/components/schemas/Explanation"}
    Explanation:
      type: object
      required: [plan, operands, limited_by, advice]
      properties:
        plan: {type: [string, "null"], description: "The plan for this row, without operands that make no difference."}
        limited_by: {type: [string, "null"], description: The letter of the operand that is sampled most thinly.}
        advice: {type: [string, "null"]}
        operands:
          type: array
          items:
            type: object
            required: [name, selector, from, to]
            properties:
              name: {type: string, description: Its letter in the plan.}
              selector: {type: string}
              from: {$ref: "#/components/schemas/Time"}
              to: {$ref: "#/components/schemas/Time"}
              keys: {type: integer}
              sketches: {type: object, additionalProperties: {type: integer}, description: "Those read, by window size."}
              theta: {type: number}
              retained: {type: integer}
              estimate: {type: number}

    Catalog:
      type: object
      required: [name, window, timezone, rollups, watermark, metrics, queries]
      properties:
        name: {type: string}
        window: {type: string}
        timezone: {type: string}
        rollups: {type: array, items: {type: string}}
        watermark: {$ref: "#/components/schemas/OptionalTime"}
        metrics:
          type: array
          items:
            type: object
            required: [name, type, field, by, k, from, to]
            properties:
              name: {type: string}
              type: {enum: [theta, req]}
              field: {type: string}
              by: {type: array, items: {type: string}}
              k: {type: integer}
              from: {$ref: "#/components/schemas/OptionalTime"}
              to: {$ref: "#/components/schemas/OptionalTime"}
        queries:
          type: array
          items:
            type: object
            required: [name, expr, window, step]
            properties:
              name: {type: string}
              expr: {type: string}
              window: {type: [string, "null"]}
              step: {type: [string, "null"]}
    Status:
      type: object
      properties:
        roles: {type: array, items: {type: string}, description: Those of this process.}
        problems:
          type: array
          items: {type: string}
          description: What keeps this process from being ready, partitions that nobody owns, and standing queries that fail here.
        warnings:
          type: array
          items: {type: string}
          description: Deletions that a shorter retention has announced, and metrics that are past max_keys.
        definition: {type: [integer, "null"], description: The number of the current definition. Only on a worker.}
        events: {type: [integer, "null"], description: "Read so far. Like each figure here, null while it is unknown."}
        dead_letters: {type: [integer, "null"]}
        dead_letter_reasons:
          type: [array, "null"]
          description: Of the last 1,000 offsets of NAME.dead-letters, commonest first. The place and detail are the newest example's.
          items:
            type: object
            required: [reason, count, topic, partition, offset, detail]
            properties:
              reason: {type: string}
              count: {type: integer}
              topic: {type: string}
              partition: {type: integer}
              offset: {type: integer}
              detail: {type: string}
        lag: {type: [integer, "null"], description: Input records not yet read.}
        stage_lag:
          type: object
          description: The offsets that each stage has yet to pass on. Only on a worker.
          properties:
            ingest: {type: [integer, "null"], description: "Of the input topics, as `lag`."}
            window: {type: [integer, "null"], description: Of NAME.partials.}
            store: {type: [integer, "null"], description: Of NAME.snapshots. Null on a worker that is no combiner.}
        watermark: {$ref: "#/components/schemas/OptionalTime"}
        demo: {type: object, description: "Only under `demo`, for its dashboard. Its contents may change."}

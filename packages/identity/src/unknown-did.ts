/** There is no document for this DID. Any other error from a lookup is an outage. */
export class UnknownDid extends Error {
  /** True where the document may yet appear: a directory can be behind the firehose. */
  readonly mayAppear: boolean

  constructor(message: string, mayAppear: boolean) {
    super(message)
    this.mayAppear = mayAppear
  }
}

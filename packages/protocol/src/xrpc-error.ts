export class XrpcError extends Error {
  readonly status: number
  readonly error: string

  constructor(error: string, message: string, status = 400) {
    super(message)
    this.error = error
    this.status = status
  }
}

export function notFound(message: string): XrpcError {
  return new XrpcError('NotFound', message, 404)
}

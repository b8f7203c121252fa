/** Lets a server's answers through, or keeps them back so that a fault can strike while requests are under way. */
export class Gate {
  /** What the requests that it has kept back since it was closed were for. */
  held = []
  private opening

  close() {
    this.held = []
    this.opening = Promise.withResolvers()
  }

  open() {
    this.opening?.resolve()
    this.opening = undefined
  }

  async pass(subject) {
    if (!this.opening) return
    this.held.push(subject)
    await this.opening.promise
  }
}

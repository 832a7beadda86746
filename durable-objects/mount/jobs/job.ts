/**
 * Long work, which yields after every few calls to a source. Whoever drives it decides at each yield
 * whether this request or alarm may go on.
 */
export type Job<Result = void> = AsyncGenerator<void, Result, void>;

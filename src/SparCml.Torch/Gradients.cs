using SparCml.Learning;

namespace SparCml.Torch;

/// <summary>How a parameter's gradient is averaged over the ranks.</summary>
public sealed record Gradients
{
    private Gradients(bool isSparse, ErrorFeedbackOptions? feedback) => (IsSparse, Feedback) = (isSparse, feedback);

    /// <summary>Every value, exactly.</summary>
    public static Gradients Dense { get; } = new(isSparse: false, null);

    /// <summary>The non-zeros, exactly. A sparse gradient, as from <c>Embedding(sparse: true)</c>, is never made dense.</summary>
    public static Gradients Sparse { get; } = new(isSparse: true, null);

    internal bool IsSparse { get; }

    internal ErrorFeedbackOptions? Feedback { get; }

    /// <summary>
    /// The <paramref name="k"/> largest of each 512 values, with error feedback; with <paramref name="bits"/>, quantized too, as in the
    /// paper's Algorithm 1.
    /// </summary>
    public static Gradients TopK(int k, int? bits = null) => WithErrorFeedback(new ErrorFeedbackOptions(SparCml.TopK.PerBucket(k))
    {
        Collective = new() { Compression = bits is { } width ? Compression.Qsgd(width) : Compression.None },
    });

    /// <summary>
    /// As <see cref="TopK"/>, but the average too keeps only that many values, so traffic does not grow with the rank count.
    /// </summary>
    public static Gradients GlobalTopK(int k) =>
        WithErrorFeedback(new ErrorFeedbackOptions(SparCml.TopK.PerBucket(k)) { GlobalTopK = true });

    /// <summary>
    /// Error feedback with every setting open, such as momentum correction and a warm-up. The reduction is always the mean.
    /// </summary>
    public static Gradients WithErrorFeedback(ErrorFeedbackOptions options) =>
        new(isSparse: false, options ?? throw new ArgumentNullException(nameof(options)));

    /// <inheritdoc/>
    public override string ToString() =>
        Feedback is { } feedback ? $"{(feedback.GlobalTopK ? "global " : "")}top {feedback.Selection.K} of {feedback.Selection.BucketSize}"
            : IsSparse ? "sparse"
            : "dense";
}

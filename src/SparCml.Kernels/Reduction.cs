using System.Numerics;
using SparCml.Kernels.Sums;

namespace SparCml;

/// <summary>How the ranks' values of one coordinate are combined. An absent coordinate counts as the neutral element.</summary>
public sealed class Reduction
{
    private const int MaxNameLength = 64;

    private readonly object? _userCombiner;
    private readonly Type? _userValueType;

    private Reduction(string name, bool commutes = true, object? userCombiner = null, Type? userValueType = null)
    {
        Name = name;
        Commutes = commutes;
        _userCombiner = userCombiner;
        _userValueType = userValueType;
    }

    /// <summary>The sum. Its neutral element is 0, and integers wrap around.</summary>
    public static Reduction Sum { get; } = new("sum");

    /// <summary>The sum divided by the number of ranks; of integers, rounded towards zero. An absent coordinate is 0.</summary>
    public static Reduction Mean { get; } = new("mean");

    /// <summary>The product. Its neutral element is 1.</summary>
    public static Reduction Product { get; } = new("product");

    /// <summary>The minimum, or NaN if any value is NaN. Its neutral element is +∞, or the largest integer.</summary>
    public static Reduction Min { get; } = new("min");

    /// <summary>The maximum, or NaN if any value is NaN. Its neutral element is −∞, or the smallest integer.</summary>
    public static Reduction Max { get; } = new("max");

    /// <summary>The name by which ranks check that they apply the same operation.</summary>
    public string Name { get; }

    internal bool Commutes { get; }

    internal bool IsUserDefined => _userCombiner is not null;

    /// <summary>Defines an operation of your own.</summary>
    /// <param name="name">The same on every rank; at most 64 characters.</param>
    /// <param name="neutral">The value that leaves any other unchanged, on either side.</param>
    /// <param name="combine">An associative function. It runs on the rank's own thread, and must not block.</param>
    /// <param name="commutes">Whether the operands may swap. If not, values are combined in rank order.</param>
    public static Reduction Create<T>(string name, T neutral, Func<T, T, T> combine, bool commutes = false)
        where T : unmanaged, INumber<T>
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(name.Length, MaxNameLength);
        ArgumentNullException.ThrowIfNull(combine);
        object combiner = ValueKinds.WidensToFloat<T>() ? Widening<T, float>.Lift(combine, neutral)
            : ValueKinds.WidensToInt<T>() ? Widening<T, int>.Lift(combine, neutral)
            : new Combiner<T, UserOperator<T>>(new UserOperator<T>(combine), neutral);
        return new Reduction(name, commutes, combiner, typeof(T));
    }

    /// <inheritdoc/>
    public override string ToString() => Name;

    /// <exception cref="ArgumentException">It is not defined on that type.</exception>
    internal void Check<T>()
    {
        if (IsUserDefined && _userValueType != typeof(T))
            throw new ArgumentException($"The reduction '{Name}' is not defined on {typeof(T).Name} values.");
    }

    /// <summary>The value of an absent coordinate, for a type that has passed <see cref="Check"/>.</summary>
    internal T NeutralOf<T>()
        where T : unmanaged, INumber<T> =>
        ValueKinds.WidensToFloat<T>() ? T.CreateTruncating(For<float>().Neutral)
        : ValueKinds.WidensToInt<T>() ? T.CreateTruncating(For<int>().Neutral)
        : For<T>().Neutral;

    /// <summary>The kernels for a type that has passed <see cref="Check"/> or, if that is narrow, for the type that it widens to.</summary>
    internal Combiner<T> For<T>()
        where T : unmanaged, INumber<T> =>
        IsUserDefined ? (Combiner<T>)_userCombiner!
        : this == Product ? BuiltIn<T>.Multiply
        : this == Min ? BuiltIn<T>.Least
        : this == Max ? BuiltIn<T>.Greatest
        : BuiltIn<T>.Add;

    private static class BuiltIn<T>
        where T : unmanaged, INumber<T>
    {
        public static readonly Combiner<T> Add = new VectorCombiner<T, AddOperator<T>>(T.Zero);
        public static readonly Combiner<T> Multiply = new VectorCombiner<T, MultiplyOperator<T>>(T.One);
        public static readonly Combiner<T> Least = new VectorCombiner<T, MinOperator<T>>(T.CreateSaturating(double.PositiveInfinity));
        public static readonly Combiner<T> Greatest = new VectorCombiner<T, MaxOperator<T>>(T.CreateSaturating(double.NegativeInfinity));
    }
}

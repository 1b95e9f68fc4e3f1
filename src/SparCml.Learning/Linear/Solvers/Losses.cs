namespace SparCml.Learning.Linear;

/// <summary>The losses of one row, as functions of its margin w·x. The target is ±1 for a class, and the label for a regression.</summary>
/// <remarks>A slope is a loss's derivative by the margin. One slope for each row is a point of the dual problem.</remarks>
internal static class Losses
{
    // Where a row is long beyond reason, each of Newton's steps gains only about 1 in the margin.
    private const int MaxLogisticSteps = 200;
    private const double MarginPrecision = 1e-3;

    public static double Value(Loss loss, double margin, double target) => loss switch
    {
        Loss.Logistic => Math.Max(0, -target * margin) + LogOfOnePlus(Math.Exp(-Math.Abs(margin))),
        Loss.Hinge => Math.Max(0, 1 - (target * margin)),
        Loss.SquaredHinge => Square(Math.Max(0, 1 - (target * margin))),
        _ => Square(margin - target) / 2,
    };

    /// <summary>For the smooth losses.</summary>
    public static double Slope(Loss loss, double margin, double target) => loss switch
    {
        Loss.Logistic => -target / (1 + Math.Exp(target * margin)),
        Loss.SquaredHinge => -2 * target * Math.Max(0, 1 - (target * margin)),
        _ => margin - target,
    };

    /// <summary>For the smooth losses: the second derivative where the first is <paramref name="slope"/>.</summary>
    public static double Curvature(Loss loss, double slope) => loss switch
    {
        Loss.Logistic => Math.Abs(slope) * (1 - Math.Abs(slope)),
        Loss.SquaredHinge => slope == 0 ? 0 : 2,
        _ => 1,
    };

    /// <summary>A row's term of the dual objective: minus the loss's conjugate. The slope has to be one that the loss can have.</summary>
    public static double DualValue(Loss loss, double slope, double target)
    {
        double size = Math.Abs(slope);
        return loss switch
        {
            Loss.Logistic => size is > 0 and < 1 ? -(size * Math.Log(size)) - ((1 - size) * LogOfOnePlus(-size)) : 0,
            Loss.Hinge => size,
            Loss.SquaredHinge => size * (1 - (size / 4)),
            _ => -slope * ((slope / 2) + target),
        };
    }

    /// <summary>The slope that is the loss's own at the margin which moving to it leads to: the best step of one dual coordinate.</summary>
    /// <param name="loss">The loss.</param>
    /// <param name="margin">The row's, with its present slope.</param>
    /// <param name="target">The row's.</param>
    /// <param name="slope">Its present slope.</param>
    /// <param name="stiffness">By how much its margin falls for each unit that its slope rises.</param>
    public static double BestSlope(Loss loss, double margin, double target, double slope, double stiffness)
    {
        double size = Math.Abs(slope);
        double shortfall = 1 - (target * margin);
        return loss switch
        {
            Loss.Logistic => -target * BestLogisticSize(target * margin, size, stiffness),
            Loss.Hinge => -target * (shortfall == 0 ? size : Math.Clamp(size + (shortfall / stiffness), 0, 1)),
            Loss.SquaredHinge => -target * Math.Max(0, (shortfall + (stiffness * size)) / (0.5 + stiffness)),
            _ => (margin - target + (stiffness * slope)) / (1 + stiffness),
        };
    }

    /// <summary>Solves u = rest + stiffness / (1 + exp(u)) for the signed margin u, by Newton's method.</summary>
    /// <remarks>
    /// The difference of the two sides is concave above 0 and convex below. So on the root's side of 0 the steps converge.
    /// </remarks>
    private static double BestLogisticSize(double signedMargin, double size, double stiffness)
    {
        double rest = signedMargin - (stiffness * size);
        bool isRootPositive = rest + (stiffness / 2) > 0;
        double move = double.MaxValue;
        for (int step = 0; ; step++)
        {
            signedMargin = isRootPositive ? Math.Max(0, signedMargin) : Math.Min(0, signedMargin);
            size = 1 / (1 + Math.Exp(signedMargin));
            if (!(Math.Abs(move) > MarginPrecision) || step == MaxLogisticSteps)
                return size;
            move = (rest + (stiffness * size) - signedMargin) / (1 + (stiffness * size * (1 - size)));
            signedMargin += move;
        }
    }

    /// <summary>Exact also for a tiny argument, of which the sum with 1 keeps few digits. The runtime's <c>LogP1</c> is not.</summary>
    private static double LogOfOnePlus(double small)
    {
        double sum = 1 + small;
        return sum == 1 ? small : Math.Log(sum) * (small / (sum - 1));
    }

    private static double Square(double value) => value * value;
}
